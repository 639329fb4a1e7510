//! Tests of the whole system, through its programs, sockets and real codecs.

mod backend;
mod http_rules;
mod job;
mod optimize;
mod serve;
mod settings;

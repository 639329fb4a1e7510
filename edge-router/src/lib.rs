//! Serves each visitor the best variant of an image. This crate links no codec.
#![forbid(unsafe_code)]

mod admin;
mod connection;
mod explain;
mod images;
mod metrics;
mod reply;
mod selection;
mod server;
mod socket;

pub use explain::explain;
pub use server::{Edge, StartError, Wiring};

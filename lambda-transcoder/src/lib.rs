//! Runs jobs: makes the stored state of a key match its source.
//!
//! [`Reconciler`] is the job itself. [`Worker`] feeds it from a queue, and [`Isolated`] keeps the
//! codecs in a child process, where a crash or a hang costs only one try on one image.
#![forbid(unsafe_code)]

mod busy;
mod cdn;
mod child;
mod event;
mod function;
mod gc;
mod isolated;
mod launcher;
mod metrics;
mod plan;
mod reconcile;
mod self_test;
mod transcoder;
mod turns;
mod wire;
mod worker;

#[doc(hidden)]
pub use cdn::{ProbeError, probe};
pub use child::run_if_encoder;
pub use event::{EventError, jobs_in};
pub use function::Function;
pub use gc::{Collected, Survey, collect_garbage, expire_renditions, survey_garbage};
pub use isolated::Isolated;
pub use reconcile::{Budget, Outcome, Reconciler};
pub use self_test::Check;
pub use transcoder::{Failure, Task, Transcoder};
pub use worker::Worker;

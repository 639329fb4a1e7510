//! Errors and panics of the codecs and the scorer, as values.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// What a library said went wrong. It ends up in a loss or a refusal, which people read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Failure(String);

impl Failure {
    pub fn new(cause: impl Display) -> Failure {
        Failure(cause.to_string())
    }
}

/// Runs a call into a codec, turning a panic into a failure. mozjpeg reports every error by unwinding.
pub(crate) fn contain<T>(call: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    // Calls own their codec state and only read the pixels, so a panic leaves nothing half changed.
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str);
        let message = message.or_else(|| panic.downcast_ref::<&str>().copied());
        Err(Failure::new(message.unwrap_or("it panicked")))
    })
}

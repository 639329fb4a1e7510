//! How a store or a queue fails. No error here is the fault of an image's bytes.

#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("another writer changed the object first")]
    Conflict,
    /// A write that fails like this may still have taken effect.
    #[error("{0}")]
    Unavailable(String),
    /// A missing bucket, queue or permission: it lasts until an operator acts.
    #[error("{0}")]
    Setup(String),
    /// The object exists, but must be restored before it can be read. No retry helps until then.
    #[error("{0}")]
    Archived(String),
    /// An origin answered with something that cannot be taken for the image, such as an error page or a 403.
    /// What is known of the image stands for a time, and if nothing is, there is none.
    #[error("{0}")]
    Unusable(String),
    /// An origin will not give this URL, and other sources may be well. That may pass, so no variant is removed.
    #[error("{0}")]
    Withheld(String),
}

/// An error's message with those of its causes, which is where clients put what went wrong.
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let causes = std::iter::successors(Some(error), |error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

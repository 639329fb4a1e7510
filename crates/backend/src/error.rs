//! How a store or a queue fails. No error here is the fault of an image, so all are worth a retry.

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
}

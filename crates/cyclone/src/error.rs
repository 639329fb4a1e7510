//! What can go wrong when opening or writing a cache.

use std::io;
use std::path::{Path, PathBuf};

/// Why a cache could not be opened or written. Damage is never an error: it is a miss.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the cache in {} is already in use; stop its other user or choose another folder", .0.display())]
    Locked(PathBuf),
    #[error("a cache budget of {budget} bytes is under the minimum of {minimum}")]
    BudgetTooSmall { budget: u64, minimum: u64 },
    #[error("a {part} of {len} bytes is over the cache's limit of {limit}")]
    TooLarge { part: &'static str, len: usize, limit: usize },
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    pub(crate) fn is_disk_full(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        matches!(self, Self::Io { cause, .. } if matches!(cause.kind(), StorageFull | QuotaExceeded))
    }
}

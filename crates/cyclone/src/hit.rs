//! A found alternate, and the only way to its bytes.

use std::fmt;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use fanlight_system::system;

use crate::record::Record;

/// One alternate. It stays readable after it is replaced or evicted, and after the cache is closed.
///
/// On a serving thread, check [`is_warm`](Self::is_warm) first, and if it is false run
/// [`warm`](Self::warm) on a thread that may block. The accessors of a cold hit do that themselves,
/// blocking, and give empty slices if the record is damaged.
pub struct Hit {
    record: Arc<Record>,
    warm: AtomicBool,
}

impl Hit {
    pub(crate) fn new(record: Arc<Record>) -> Self {
        let warm = record.warmth.touch(record.segment.epoch(), system().coarse_seconds());
        Self { record, warm: AtomicBool::new(warm) }
    }

    pub fn tag(&self) -> u32 {
        self.record.header.tag
    }

    /// Whether this process has verified the record, and used it recently enough to expect it in memory.
    pub fn is_warm(&self) -> bool {
        self.warm.load(Relaxed)
    }

    /// Blocking. Reads the record into memory and verifies it. False is a miss: the record was
    /// damaged, and has been dropped and counted.
    #[must_use = "false means that the record is damaged"]
    pub fn warm(&self) -> bool {
        let (record, segment) = (&self.record, &self.record.segment);
        let epoch = segment.epoch();
        let checked = record.read(|_| {});
        match &checked {
            Ok(()) => {
                segment.mapping.populate(record.payload_offset(), record.header.payload_len());
                record.warmth.set_verified(epoch, system().coarse_seconds());
            }
            Err(cause) => {
                if let Some(index) = segment.index.upgrade() {
                    index.drop_damaged(record, cause);
                }
            }
        }
        self.warm.store(checked.is_ok(), Relaxed);
        checked.is_ok()
    }

    pub fn meta(&self) -> &[u8] {
        if self.verified() { split(&self.record).0 } else { &[] }
    }

    pub fn body(&self) -> &[u8] {
        if self.verified() { split(&self.record).1 } else { &[] }
    }

    /// The body, uncopied. It keeps its segment alive.
    pub fn into_bytes(self) -> Bytes {
        if self.verified() { Bytes::from_owner(VerifiedBody(self.record)) } else { Bytes::new() }
    }

    /// Where the body lies on disk, for `sendfile`.
    pub fn extent(&self) -> Extent {
        Extent(self.record.clone())
    }

    fn verified(&self) -> bool {
        self.is_warm() || self.warm()
    }
}

impl fmt::Debug for Hit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hit").field("tag", &self.tag()).field("warm", &self.is_warm()).finish_non_exhaustive()
    }
}

/// The place of one body in its segment. It keeps the segment alive.
#[derive(Clone)]
pub struct Extent(Arc<Record>);

impl Extent {
    /// The file and the offset that hold `part`, if it is a piece of the body that this hit gave.
    pub fn locate(&self, part: &[u8]) -> Option<(BorrowedFd<'_>, u64)> {
        let (meta, body) = split(&self.0);
        let within = part
            .as_ptr()
            .addr()
            .checked_sub(body.as_ptr().addr())
            .filter(|at| at + part.len() <= body.len())?;
        Some((self.0.segment.file.as_fd(), self.0.payload_offset() + (meta.len() + within) as u64))
    }
}

impl fmt::Debug for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Extent").field("segment", &self.0.segment.id).finish_non_exhaustive()
    }
}

struct VerifiedBody(Arc<Record>);

impl AsRef<[u8]> for VerifiedBody {
    fn as_ref(&self) -> &[u8] {
        split(&self.0).1
    }
}

/// The meta and the body.
fn split(record: &Record) -> (&[u8], &[u8]) {
    let payload = record.segment.mapping.payload(record.payload_offset(), record.header.payload_len());
    payload.split_at(record.header.meta_len.into())
}

//! The public face of the cache.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::folder::Folder;
use crate::format::{Header, MAX_META_LEN};
use crate::index::Index;
use crate::log::Log;
use crate::{Error, Hit, Key, Stats};

const MIN_BUDGET: u64 = 64 << 10;
const MAX_BODY_LEN: u64 = 256 << 20;

/// A cache in one folder. Lookups never wait for the disk or for a write in progress.
pub struct Cyclone {
    index: Arc<Index>,
    log: Mutex<Log>,
    budget: u64,
}

impl Cyclone {
    /// Blocking. Creates or locks the folder and indexes what it holds, dropping what is damaged
    /// and, if the budget has shrunk, the oldest segments.
    pub fn open(dir: &Path, budget_bytes: u64) -> Result<Self, Error> {
        if budget_bytes < MIN_BUDGET {
            return Err(Error::BudgetTooSmall { budget: budget_bytes, minimum: MIN_BUDGET });
        }
        let index = Arc::new(Index::new());
        let log = Log::open(Folder::lock(dir)?, budget_bytes, Arc::clone(&index))?;
        Ok(Self { index, log: Mutex::new(log), budget: budget_bytes })
    }

    /// Blocking. Stores an alternate in place of any with the same tag. A key holds 64 alternates;
    /// past that, its least recently used one gives way. `meta` may be up to 255 bytes.
    ///
    /// After an error the key has no alternate with this tag.
    pub fn put(&self, key: Key, tag: u32, meta: &[u8], body: &[u8]) -> Result<(), Error> {
        // The checksum is computed before taking the lock, so that writers overlap.
        let header = check_len("meta", meta, MAX_META_LEN)
            .and_then(|()| check_len("body", body, self.max_body_len()))
            .map(|()| Header::new(key, tag, meta, body));
        let mut log = self.log.lock();
        header.and_then(|header| log.put(header, meta, body)).inspect_err(|_| {
            self.index.counters.write_errors.add(1);
            self.index.remove(key, |stored| stored == tag);
        })
    }

    /// Finds one alternate, and counts that as a use. Makes no system call and allocates nothing.
    pub fn get(&self, key: Key, tag: u32) -> Option<Hit> {
        self.best_fit(key, |stored| (stored == tag).then_some(0))
    }

    /// Like [`get`](Self::get), for the tag with the lowest rank. `None` rules a tag out. `rank`
    /// runs once for each tag, under a read lock, and must not call into the cache.
    pub fn best_fit(&self, key: Key, rank: impl FnMut(u32) -> Option<u32>) -> Option<Hit> {
        self.index.best_fit(key, rank).map(Hit::new)
    }

    /// The tags stored under a key, in no particular order. Does not count as a use.
    pub fn tags(&self, key: Key) -> Vec<u32> {
        self.index.tags(key)
    }

    /// Blocking. Removes one alternate for good. Works on a full disk.
    pub fn remove(&self, key: Key, tag: u32) {
        // Holding the log keeps eviction from copying the record forward meanwhile.
        let _log = self.log.lock();
        self.index.remove(key, |stored| stored == tag);
    }

    /// Blocking. Removes every alternate of a key for good.
    pub fn remove_key(&self, key: Key) {
        let _log = self.log.lock();
        self.index.remove(key, |_| true);
    }

    /// The largest body that [`put`](Self::put) accepts: an eighth of the budget, up to 256 MiB.
    pub fn max_body_len(&self) -> usize {
        (self.budget / 8).min(MAX_BODY_LEN) as usize
    }

    /// Takes no lock.
    pub fn stats(&self) -> Stats {
        self.index.counters.snapshot(self.budget)
    }
}

impl fmt::Debug for Cyclone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cyclone").field(&self.stats()).finish()
    }
}

fn check_len(part: &'static str, bytes: &[u8], limit: usize) -> Result<(), Error> {
    if bytes.len() > limit { Err(Error::TooLarge { part, len: bytes.len(), limit }) } else { Ok(()) }
}

//! Notices one picture under many of an origin's keys.
//!
//! Some sites answer every missing path with a placeholder. Anyone could then fill the queue and the store with its
//! variants. A shop may also have one photo under many names, and those are asked for more than once.

use fanlight_model::Digest;
use parking_lot::Mutex;
use quick_cache::unsync::Cache;

use crate::TABLE_SIZE;

/// This many keys of one picture are optimised like any other.
const USUAL_KEYS: u32 = 8;
/// Up to this many, a key is optimised once it has been asked for a few times. Past it, none is.
const MAX_KEYS: u32 = 256;
const REQUESTS_FOR_A_JOB: u32 = 3;

struct Duplicate {
    rank: u32,
    requests: u32,
}

pub struct Duplicates {
    /// By the identity of the bytes.
    keys: Mutex<Cache<Digest, u32>>,
    /// By id, for the keys past the usual ones.
    duplicates: Mutex<Cache<Digest, Duplicate>>,
}

impl Duplicates {
    pub fn new() -> Duplicates {
        Duplicates {
            keys: Mutex::new(Cache::new(TABLE_SIZE)),
            duplicates: Mutex::new(Cache::new(4 * TABLE_SIZE)),
        }
    }

    /// For a key that is new, or has other bytes than before. Returns whether it is past the usual ones.
    pub fn note(&self, id: Digest, bytes: Digest) -> bool {
        let mut keys = self.keys.lock();
        let rank = keys.get(&bytes).map_or(1, |earlier| earlier.saturating_add(1));
        keys.insert(bytes, rank);
        if rank > USUAL_KEYS {
            self.duplicates.lock().insert(id, Duplicate { rank, requests: 0 });
        } else {
            self.duplicates.lock().remove(&id);
        }
        rank > USUAL_KEYS
    }

    /// Counts a request that found a slot missing.
    pub fn is_worth_a_job(&self, id: Digest) -> bool {
        let mut duplicates = self.duplicates.lock();
        let Some(mut duplicate) = duplicates.get_mut(&id) else { return true };
        duplicate.requests = duplicate.requests.saturating_add(1);
        duplicate.rank <= MAX_KEYS && duplicate.requests >= REQUESTS_FOR_A_JOB
    }
}

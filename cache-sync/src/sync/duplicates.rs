//! Notices one picture under many of an origin's keys.
//!
//! Some sites answer every missing path with a placeholder. Anyone could then fill the queue and the store with its
//! variants. A shop may also have one photo under many names, and those are asked for more than once.

use arrayvec::ArrayVec;
use fanlight_model::Digest;
use parking_lot::Mutex;
use quick_cache::unsync::Cache;

use crate::TABLE_SIZE;

/// This many keys of one picture are optimised like any other.
const USUAL_KEYS: usize = 8;
/// Up to this many, a key is optimised once it has been asked for a few times. Past it, none is.
const MAX_KEYS: u32 = 256;
const REQUESTS_FOR_A_JOB: u32 = 3;

#[derive(Default)]
struct Keys {
    usual: ArrayVec<Digest, USUAL_KEYS>,
    further: u32,
}

struct Duplicate {
    bytes: Digest,
    rank: u32,
    requests: u32,
}

pub struct Duplicates {
    /// By the identity of the bytes.
    pictures: Mutex<Cache<Digest, Keys>>,
    /// By id, for the keys past the usual ones.
    duplicates: Mutex<Cache<Digest, Duplicate>>,
}

impl Duplicates {
    pub fn new() -> Duplicates {
        Duplicates {
            pictures: Mutex::new(Cache::new(TABLE_SIZE)),
            duplicates: Mutex::new(Cache::new(4 * TABLE_SIZE)),
        }
    }

    /// For a key that is not cached with these bytes. Returns whether it is new, and past the usual ones.
    pub fn note(&self, id: Digest, bytes: Digest) -> bool {
        let (mut pictures, mut duplicates) = (self.pictures.lock(), self.duplicates.lock());
        if duplicates.get(&id).is_some_and(|known| known.bytes == bytes) {
            return false;
        }
        duplicates.remove(&id);
        let mut keys = pictures.remove(&bytes).map(|(_, keys)| keys).unwrap_or_default();
        let is_usual = keys.usual.contains(&id) || keys.usual.try_push(id).is_ok();
        if !is_usual {
            keys.further = keys.further.saturating_add(1);
            duplicates.insert(
                id,
                Duplicate { bytes, rank: keys.further.saturating_add(USUAL_KEYS as u32), requests: 0 },
            );
        }
        pictures.insert(bytes, keys);
        !is_usual
    }

    /// Counts a request that found a slot missing.
    pub fn is_worth_a_job(&self, id: Digest) -> bool {
        let mut duplicates = self.duplicates.lock();
        let Some(mut duplicate) = duplicates.get_mut(&id) else { return true };
        duplicate.requests = duplicate.requests.saturating_add(1);
        duplicate.rank <= MAX_KEYS && duplicate.requests >= REQUESTS_FOR_A_JOB
    }
}

//! Counts of the expensive steps.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Work {
    /// Decodes of the source. Those that verify a variant go with its encodes.
    pub decodes: u32,
    /// One for each width that was worked on, other than the source's own.
    pub resizes: u32,
    /// Every encode, whether or not its result was kept.
    pub encodes: u32,
    /// The encodes that were not the first of their search.
    pub reencodes: u32,
}

/// A [`Work`] that threads add to.
#[derive(Default)]
pub(crate) struct Tally(Mutex<Work>);

impl Tally {
    pub fn decode(&self) {
        self.0.lock().decodes += 1;
    }

    pub fn resize(&self) {
        self.0.lock().resizes += 1;
    }

    pub fn encode(&self, is_repeat: bool) {
        let mut work = self.0.lock();
        work.encodes += 1;
        work.reencodes += u32::from(is_repeat);
    }

    pub fn total(&self) -> Work {
        *self.0.lock()
    }
}

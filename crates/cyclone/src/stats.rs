//! Counters, kept so that reading them never waits for the writer.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The size of a cache, and what has happened to it since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub budget_bytes: u64,
    /// The length of all segments, including removed records whose room is not reclaimed yet.
    pub disk_bytes: u64,
    /// The part of `disk_bytes` that can be served, record headers included.
    pub live_bytes: u64,
    pub keys: u64,
    pub alternates: u64,
    /// Alternates dropped for the budget, or for the limit on alternates of one key.
    pub evictions: u64,
    /// Records and segments found torn, altered, missing or in an unknown format.
    pub damaged: u64,
    /// Failed puts, and failed writes during eviction and removal.
    pub write_errors: u64,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    pub fn sub(&self, amount: u64) {
        self.0.fetch_sub(amount, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    pub disk_bytes: Counter,
    pub live_bytes: Counter,
    pub keys: Counter,
    pub alternates: Counter,
    pub evictions: Counter,
    pub damaged: Counter,
    pub write_errors: Counter,
}

impl Counters {
    pub fn snapshot(&self, budget_bytes: u64) -> Stats {
        Stats {
            budget_bytes,
            disk_bytes: self.disk_bytes.get(),
            live_bytes: self.live_bytes.get(),
            keys: self.keys.get(),
            alternates: self.alternates.get(),
            evictions: self.evictions.get(),
            damaged: self.damaged.get(),
            write_errors: self.write_errors.get(),
        }
    }
}

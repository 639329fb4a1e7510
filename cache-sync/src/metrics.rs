//! What the cache holds, and what keeping it current has cost.

use std::time::Duration;

use cyclone::Stats;
use parking_lot::Mutex;
use prometheus::{Gauge, IntCounter};

fanlight_backend::metrics! {
    store_lookups: IntCounter = "Looks at a key's source and manifest.",
    store_fetches: IntCounter = "Bodies read from the store.",
    store_errors: IntCounter = "Lookups, fetches and reads of the change log that failed.",
    store_damaged_variants: IntCounter = "Fetches that found a variant missing or with the wrong hash.",
    store_slow_waits: IntCounter = "Requests that stopped waiting for a slow store.",
    duplicate_sources: IntCounter = "Keys of origins with the same bytes as many others, such as a placeholder's.",
    jobs_queued: IntCounter = "Jobs sent to the queue.",
    jobs_dropped: IntCounter = "Jobs that the queue did not take; a later miss sends them again.",
    rendition_waits: IntCounter = "Requests that waited for a rendition.",
    rendition_wait_timeouts: IntCounter = "Those that got a stand-in in the end.",
    renditions_limited: IntCounter = "Requests for a rendition that a limit kept from being made.",
    quick_answers: IntCounter = "Answers with a file of the quick pass.",
    best_passes_asked: IntCounter = "Files for which this edge has asked for the best pass.",
    best_passes_limited: IntCounter = "Times that best_cpu_per_hour kept it from asking.",
    cache_writes_skipped: IntCounter = "Writes left out because the disk was too far behind.",
    cache_evictions: IntCounter = "Records evicted from the cache.",
    cache_damaged: IntCounter = "Cached records that failed their checksum.",
    cache_write_errors: IntCounter = "Writes to the cache that failed.",
    cache_budget_bytes: Gauge = "The cache's budget.",
    cache_disk_bytes: Gauge = "What the cache takes on disk.",
    cache_live_bytes: Gauge = "What the cache holds that can be served.",
    cache_keys: Gauge = "Keys in the cache.",
    cache_alternates: Gauge = "Records in the cache.",
    cache_unwritten_bytes: Gauge = "What is waiting to be written to the cache.",
    sync_lag_seconds: Gauge = "The time since the change log was last applied in full.",
}

impl Metrics {
    pub fn sample(&self, stats: &Stats, unwritten: u64, lag: Duration) {
        // A counter cannot be set, and two samples at once would both add what it lacks.
        static SAMPLING: Mutex<()> = Mutex::new(());
        let _alone = SAMPLING.lock();
        let raise = |counter: &IntCounter, total: u64| counter.inc_by(total.saturating_sub(counter.get()));
        raise(&self.cache_evictions, stats.evictions);
        raise(&self.cache_damaged, stats.damaged);
        raise(&self.cache_write_errors, stats.write_errors);
        self.cache_budget_bytes.set(stats.budget_bytes as f64);
        self.cache_disk_bytes.set(stats.disk_bytes as f64);
        self.cache_live_bytes.set(stats.live_bytes as f64);
        self.cache_keys.set(stats.keys as f64);
        self.cache_alternates.set(stats.alternates as f64);
        self.cache_unwritten_bytes.set(unwritten as f64);
        self.sync_lag_seconds.set(lag.as_secs_f64());
    }
}

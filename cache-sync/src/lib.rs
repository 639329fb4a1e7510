//! Keeps a Cyclone in step with the store, and finds each client's answer in it.
//!
//! Under each source's key the cache holds one routing record (see `entry`), and the bodies that
//! have been asked for. A body is only ever served for a record that names its hash.
#![forbid(unsafe_code)]

mod answer;
mod changes;
mod demand;
mod entry;
mod fetch;
mod flight;
mod metrics;
mod refresh;
mod shelf;
mod throttle;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use cyclone::Cyclone;
pub use cyclone::Extent;
use fanlight_backend::{Clock, Error, JobQueue, Stores};
use fanlight_model::Digest;
use fanlight_settings::{CacheSettings, DataSettings};
use prometheus::Registry;
use quick_cache::sync::Cache;
use tokio::sync::Semaphore;

pub use answer::{Answer, Body, Miss};
use demand::Demand;
use flight::Flights;
use metrics::Metrics;
use shelf::{Content, Shelf};
use throttle::Throttle;

/// The entries of each table that remembers something about a URL. Old ones give way.
const TABLE_SIZE: usize = 16_384;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub sync_interval: Duration,
    pub revalidate_after: Duration,
    pub hot_threshold: u32,
    pub max_missing_per_second: u32,
    /// How long a request may wait for the check of an old entry. Zero leaves it to the background.
    pub wait_for_check: Duration,
    /// Whether the change log tells of all that happened while this edge was down.
    pub log_is_complete: bool,
    /// The recipe that jobs use, if known. An image made with another is queued again.
    pub recipe: Option<Digest>,
}

impl Config {
    pub fn for_s3(settings: &CacheSettings) -> Config {
        Config {
            sync_interval: settings.sync_interval.unwrap_or(Duration::from_secs(5)),
            revalidate_after: settings.revalidate_after,
            hot_threshold: settings.hot_threshold,
            max_missing_per_second: settings.max_missing_per_second,
            wait_for_check: Duration::ZERO,
            log_is_complete: true,
            recipe: None,
        }
    }

    /// Nothing logs the changes to a folder while `serve` is down, but looking at it costs next to nothing.
    pub fn for_folder(settings: &CacheSettings, recipe: Digest) -> Config {
        Config {
            sync_interval: settings.sync_interval.unwrap_or(Duration::from_secs(1)),
            wait_for_check: Duration::from_secs(1),
            log_is_complete: false,
            recipe: Some(recipe),
            ..Config::for_s3(settings)
        }
    }
}

/// Opens the cache of a data folder.
pub fn open_cache(data: &Path, settings: &CacheSettings) -> Result<Cyclone, Error> {
    Cyclone::open(&data.join("cache"), settings.cache_size_bytes)
        .map_err(|error| Error::Setup(format!("cannot open the cache: {error}")))
}

/// The one writer of a cache. Spawn [`CacheSync::run`] to keep it current.
pub struct CacheSync {
    shelf: Shelf,
    stores: Stores,
    config: Config,
    clock: Clock,
    demand: Demand,
    /// Entries last checked before this time may have missed a change.
    trusted_since: u64,
    /// The time up to which the change log has been applied.
    cursor: AtomicU64,
    /// Keys that are not images, variants that are damaged, and keys whose last check failed: until when.
    absent: Cache<Digest, u64>,
    damaged: Cache<Digest, u64>,
    failing: Cache<Digest, u64>,
    lookups: Flights<Digest, Result<Bytes, Miss>>,
    fetches: Flights<(Digest, Digest), Result<Option<Content>, Miss>>,
    store_calls: Semaphore,
    /// Counts kibibytes of bodies held on the heap.
    buffers: Arc<Semaphore>,
    missing: Throttle,
    metrics: Metrics,
}

impl CacheSync {
    /// Adds the cache's metrics to `registry`. Without a queue, misses ask for no work.
    pub fn new(
        cache: Cyclone,
        stores: Stores,
        queue: Option<Arc<dyn JobQueue>>,
        config: Config,
        clock: Clock,
        registry: &Registry,
    ) -> Arc<CacheSync> {
        let shelf = Shelf::new(cache, stores.sources.name());
        let now = clock.now();
        let cursor = shelf.cursor().filter(|cursor| config.log_is_complete && *cursor <= now);
        if cursor.is_none() && config.log_is_complete {
            shelf.begin_log(now);
        }
        let metrics = Metrics::new(registry);
        Arc::new(CacheSync {
            trusted_since: if config.log_is_complete { shelf.log_began().unwrap_or(now) } else { now },
            cursor: AtomicU64::new(cursor.unwrap_or(now)),
            demand: Demand::new(queue, config.hot_threshold, &metrics),
            absent: Cache::new(TABLE_SIZE),
            damaged: Cache::new(TABLE_SIZE),
            failing: Cache::new(TABLE_SIZE),
            lookups: Flights::new(),
            fetches: Flights::new(),
            store_calls: Semaphore::new(refresh::CONCURRENT_LOOKUPS),
            buffers: Arc::new(Semaphore::new(fetch::BUFFER_KIB)),
            missing: Throttle::new(config.max_missing_per_second, now),
            shelf,
            stores,
            config,
            clock,
            metrics,
        })
    }

    /// Opens the cache in the data folder, for stores on S3.
    pub fn on_s3(
        stores: Stores,
        queue: Option<Arc<dyn JobQueue>>,
        data: &DataSettings,
        settings: &CacheSettings,
        registry: &Registry,
    ) -> Result<Arc<CacheSync>, Error> {
        let cache = open_cache(
            &data.folder(stores.sources.name()).map_err(|cause| Error::Setup(cause.into()))?,
            settings,
        )?;
        Ok(CacheSync::new(cache, stores, queue, Config::for_s3(settings), Clock::system(), registry))
    }

    /// Follows the change log and sends queued jobs, for as long as it is polled.
    pub async fn run(self: Arc<Self>) {
        tokio::join!(self.follow_changes(), self.demand.dispatch());
    }

    /// Brings the gauges up to date; call it before reading the registry.
    pub fn sample_metrics(&self) {
        let lag = self.clock.now().saturating_sub(self.cursor.load(Ordering::Relaxed));
        self.metrics.sample(&self.shelf.stats(), Duration::from_millis(lag));
    }

    /// Whether `table` holds `id` with a time that has not come yet.
    fn remembers(&self, table: &Cache<Digest, u64>, id: Digest) -> bool {
        table.get(&id).is_some_and(|until| self.clock.now() < until)
    }

    fn remember(&self, table: &Cache<Digest, u64>, id: Digest, time: Duration) {
        table.insert(id, self.clock.now() + time.as_millis() as u64);
    }
}

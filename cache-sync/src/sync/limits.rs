//! What each source may take of an edge, so that one which is sick, slow or flooded leaves the others their share.

use std::collections::HashMap;

use bytes::Bytes;
use fanlight_backend::{Origin, Stores};
use fanlight_model::{Digest, SourceKey};
use tokio::sync::Semaphore;

use super::Syncer;
use super::flight::{Flights, MAX_FLIGHTS};
use crate::Config;
use crate::cache::Record;
use crate::throttle::Throttle;

pub const MISS_PERMITS: usize = 64;
const BACKGROUND_PERMITS: usize = 16;
/// Anyone can make up a query, so the checks that new ones cause are limited.
const VERSION_CHECKS_PER_SECOND: u32 = 20;

pub struct Limits {
    /// For misses, whether they wait or have a permit. It is this source's share of all flights.
    pub places: Semaphore,
    /// For calls to the store.
    pub miss_permits: Semaphore,
    pub background_permits: Semaphore,
    /// Loads that no request is waiting for.
    pub revalidations: Flights<(Digest, Record), Bytes>,
    /// Charged for each lookup that brings no new image.
    pub missing: Throttle,
    pub version_checks: Throttle,
    pub hot_threshold: u32,
}

impl Limits {
    /// By each source's prefix, which is empty for the main one.
    pub fn of_each(stores: &Stores, config: &Config, now: u64) -> HashMap<String, Limits> {
        let mounts = stores.sources.mounts();
        let limits = |origin| Limits::new(origin, 1 + mounts.len(), config, now);
        let mut all: HashMap<_, _> =
            mounts.iter().map(|mount| (mount.prefix().into(), limits(Some(mount)))).collect();
        all.insert(String::new(), limits(stores.sources.as_origin()));
        all
    }

    fn new(origin: Option<&Origin>, sources: usize, config: &Config, now: u64) -> Limits {
        let (mut hot_threshold, mut background_permits) = (config.hot_threshold, BACKGROUND_PERMITS);
        if let Some(origin) = origin {
            // An origin has a limit of its own, of which misses keep half.
            background_permits = (origin.concurrency() / 2).clamp(1, BACKGROUND_PERMITS);
            if config.log_is_complete {
                // Each job of another process downloads the source, so one job had better make every slot.
                hot_threshold = 1;
            }
        }
        Limits {
            places: Semaphore::new(MAX_FLIGHTS.div_ceil(sources)),
            miss_permits: Semaphore::new(MISS_PERMITS),
            background_permits: Semaphore::new(background_permits),
            revalidations: Flights::new(),
            missing: Throttle::new(config.max_missing_per_second, now),
            version_checks: Throttle::new(VERSION_CHECKS_PER_SECOND, now),
            hot_threshold,
        }
    }
}

impl Syncer {
    pub fn origin_of(&self, key: &SourceKey) -> Option<&Origin> {
        self.stores.origin_of(key.as_str())
    }

    pub fn limits_of(&self, key: &SourceKey) -> &Limits {
        &self.limits[self.origin_of(key).map_or("", Origin::prefix)]
    }
}

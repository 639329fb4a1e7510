//! The limits on new renditions: for each image, and for each second.

use fanlight_model::{Ask, Digest, Transform};
use fanlight_settings::RenditionSettings;
use prometheus::IntCounter;
use quick_cache::unsync::Cache;

use crate::TABLE_SIZE;
use crate::metrics::Metrics;
use crate::throttle::Throttle;

/// For this long, what was asked for counts against an image's limit although it is not stored yet.
const COMING_MS: u64 = 60_000;

/// A rendition's file that a job should make.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Missing {
    pub ask: Ask,
    /// No file of this shape is stored.
    pub is_new: bool,
    /// The file is listed, and missing or damaged in the store.
    pub is_damaged: bool,
    /// The limit for each image does not apply.
    pub is_exempt: bool,
    /// It changes when the image loses all its renditions, and then nothing that was sent before counts.
    pub generation: Digest,
    /// How many renditions the image has.
    pub stored: usize,
}

/// A generation, and the time when its counting began.
type Period = (Digest, u64);

pub struct Quota {
    max_per_image: usize,
    rate: Throttle,
    /// Each image's renditions, stored and asked for, and the transforms that are among them.
    counts: Cache<Digest, (Period, usize)>,
    counted: Cache<(Digest, Transform), Period>,
    limited: IntCounter,
}

impl Quota {
    pub fn new(settings: &RenditionSettings, metrics: &Metrics, now: u64) -> Quota {
        Quota {
            max_per_image: settings.max_renditions_per_image.into(),
            rate: Throttle::new(settings.max_renditions_per_second, now),
            counts: Cache::new(TABLE_SIZE),
            counted: Cache::new(TABLE_SIZE),
            limited: metrics.renditions_limited.clone(),
        }
    }

    /// Calls `post` if the limits allow, and counts the rendition if that succeeds.
    pub fn spend(&mut self, id: Digest, missing: &Missing, now: u64, post: impl FnOnce() -> bool) -> bool {
        let is_current =
            |(generation, since): Period| generation == missing.generation && now.abs_diff(since) < COMING_MS;
        let (period, mut count) = match self.counts.get(&id) {
            Some(&(period, count)) if is_current(period) => (period, count.max(missing.stored)),
            _ => ((missing.generation, now), missing.stored),
        };
        let mut is_over_limit = false;
        if missing.is_new && self.counted.get(&(id, missing.ask.transform)) != Some(&period) {
            count += 1;
            is_over_limit = count > self.max_per_image && !missing.is_exempt;
        }
        if is_over_limit || !self.rate.allows(now) {
            self.limited.inc();
            return false;
        }
        let is_posted = post();
        if is_posted {
            self.rate.charge();
            self.counted.insert((id, missing.ask.transform), period);
            self.counts.insert(id, (period, count));
        }
        is_posted
    }
}

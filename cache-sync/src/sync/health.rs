//! What the store has lately shown of each key, and how long a request waits for it when it could do without.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use fanlight_backend::{Clock, Error};
use fanlight_model::{Digest, SourceKey};
use futures::FutureExt;
use quick_cache::sync::Cache;
use tokio::time::timeout;

use super::Syncer;
use crate::decide::Health;
use crate::{Miss, TABLE_SIZE};

/// Several times what a healthy store takes to give a variant.
const WAIT_FOR_BETTER: Duration = Duration::from_secs(1);
/// After this many keys in a row whose revalidation was too slow, it is the whole store that hangs.
const MAX_SLOW_KEYS: u32 = 3;

/// A set that forgets each name after a time, or sooner to make room.
pub struct TtlSet {
    pub expiries: Cache<Digest, u64>,
    /// Spares every hit a lookup while the store has never been slow.
    is_used: AtomicBool,
    ttl: Duration,
    clock: Clock,
}

impl TtlSet {
    pub fn new(ttl: Duration, clock: &Clock) -> TtlSet {
        TtlSet { expiries: Cache::new(TABLE_SIZE), is_used: false.into(), ttl, clock: clock.clone() }
    }

    pub fn contains(&self, name: Digest) -> bool {
        self.is_used.load(Relaxed) && self.expiries.get(&name).is_some_and(|expiry| self.clock.now() < expiry)
    }

    /// Starts the name's time afresh, and returns whether it is new.
    pub fn insert(&self, name: Digest) -> bool {
        let is_new = !self.contains(name);
        self.is_used.store(true, Relaxed);
        self.expiries.insert(name, self.clock.now() + self.ttl.as_millis() as u64);
        is_new
    }
}

impl Syncer {
    pub fn health(&self, key: &SourceKey, id: Digest) -> Health {
        Health {
            is_absent: self.absent.contains(id),
            is_failing: self.failing.contains(id),
            is_slow: self.is_slow(id),
            is_source_down: self.is_source_down(key),
            trusted_since: self.trusted_since(),
        }
    }

    pub fn trusted_since(&self) -> u64 {
        self.trusted_since.load(Relaxed)
    }

    /// Whether waiting for this key or body has been in vain lately.
    pub fn is_slow(&self, name: Digest) -> bool {
        self.slow_keys.load(Relaxed) >= MAX_SLOW_KEYS || self.slow.contains(name)
    }

    pub fn is_damaged(&self, object: &str) -> bool {
        self.damaged.contains(Digest::of(object.as_bytes()))
    }

    /// A load that takes too long goes on all the same.
    pub async fn load_within<T>(
        &self,
        key: &SourceKey,
        limit: Duration,
        load: impl Future<Output = Result<T, Miss>>,
    ) -> Result<T, Miss> {
        timeout(limit, load).await.unwrap_or_else(|_| {
            self.metrics.store_slow_waits.inc();
            // An origin that is slow says nothing of the other sources.
            if self.slow.insert(key.id()) && self.origin_of(key).is_none() {
                self.slow_keys.fetch_add(1, Relaxed);
            }
            Err(Miss::Unavailable)
        })
    }

    /// `None` if `read` is slow now, or has been lately and is not done.
    pub async fn unless_slow<T>(&self, name: Digest, read: impl Future<Output = T>) -> Option<T> {
        if self.is_slow(name) {
            return read.now_or_never();
        }
        let reply = timeout(WAIT_FOR_BETTER, read).await.ok();
        if reply.is_none() {
            self.metrics.store_slow_waits.inc();
            self.slow.insert(name);
        }
        reply
    }

    pub(super) fn store_answered(&self, id: Digest) {
        self.slow.expiries.remove(&id);
        self.slow_keys.store(0, Relaxed);
    }

    pub(super) fn store_failed(&self, error: &Error) -> Miss {
        if let Error::Archived(_) = error {
            return Miss::NotFound;
        }
        self.metrics.store_errors.inc();
        self.warn_seldom(error, "cannot read the store; what is cached is still served");
        Miss::Unavailable
    }

    /// One line a second says as much as thousands would.
    pub fn warn_seldom(&self, error: &dyn std::fmt::Display, message: &str) {
        let name = Digest::of(message.as_bytes());
        if !self.warned.contains(name) {
            self.warned.insert(name);
            tracing::warn!(%error, "{message}");
        }
    }
}

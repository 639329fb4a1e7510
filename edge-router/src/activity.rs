//! Tells when a client has been too slow or idle for too long.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use tokio::time::sleep;

use crate::unsent::Unsent;

/// A client must read this much in each idle timeout. A request counts as much.
const MIN_PROGRESS: u64 = 4096;
const CHECKS_PER_TIMEOUT: u32 = 4;

#[derive(Clone, Copy)]
pub struct Timeouts {
    pub header: Duration,
    pub idle: Duration,
}

/// What one connection has done. It is watched by a slow timer, which costs a request far less than a
/// timer of its own would.
#[derive(Default)]
pub struct Activity {
    progress: AtomicU64,
    /// Requests that have no response head yet.
    waiting: AtomicU64,
    /// Bytes have come since the last request began.
    has_partial_head: AtomicBool,
    is_h2: AtomicBool,
}

impl Activity {
    /// The first head is due from the start, so that a connection which sends nothing is not held for long.
    pub fn new() -> Activity {
        Activity { has_partial_head: true.into(), ..Activity::default() }
    }

    pub fn read_part_of_head(&self) {
        self.has_partial_head.store(true, Relaxed);
    }

    /// Until [`Activity::answered`], the time that passes is not the client's fault.
    pub fn began_request(&self, is_h2: bool) {
        self.is_h2.store(is_h2, Relaxed);
        self.has_partial_head.store(false, Relaxed);
        self.progress.fetch_add(MIN_PROGRESS, Relaxed);
        self.waiting.fetch_add(1, Relaxed);
    }

    pub fn answered(&self) {
        self.waiting.fetch_sub(1, Relaxed);
    }

    pub fn wrote(&self, bytes: usize) {
        self.progress.fetch_add(bytes as u64, Relaxed);
    }

    /// Returns once a timeout has passed.
    pub async fn stalled(&self, timeouts: Timeouts, unsent: Unsent) {
        let tick = timeouts.header.min(timeouts.idle) / CHECKS_PER_TIMEOUT;
        let (mut mark, mut last) = (0, 0);
        let (mut idle, mut in_head) = (Duration::ZERO, Duration::ZERO);
        while idle < timeouts.idle && in_head < timeouts.header {
            sleep(tick).await;
            // A socket takes megabytes at once and then none until a third has drained, so writes alone show no slow reader.
            let progress = self.progress.load(Relaxed).saturating_sub(unsent.bytes());
            let is_busy = self.waiting.load(Relaxed) > 0;
            if is_busy || progress >= mark + MIN_PROGRESS {
                (mark, idle) = (progress.max(mark), Duration::ZERO);
            } else {
                idle += tick;
            }
            // HTTP/2 sends control frames between requests, so only the idle timeout applies to it.
            let is_in_head = self.has_partial_head.load(Relaxed) && !self.is_h2.load(Relaxed);
            in_head =
                if is_in_head && !is_busy && progress == last { in_head + tick } else { Duration::ZERO };
            last = progress;
        }
    }
}

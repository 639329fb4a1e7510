//! A token bucket that is charged after the fact, so that lookups which find something are free.

use parking_lot::Mutex;

/// The bucket holds this many seconds' worth.
const BURST_SECONDS: f64 = 2.0;

pub struct Throttle {
    per_second: f64,
    /// The tokens, which may be negative, and when they were counted.
    state: Mutex<(f64, u64)>,
}

impl Throttle {
    pub fn new(per_second: u32, now: u64) -> Throttle {
        let per_second = f64::from(per_second);
        Throttle { per_second, state: Mutex::new((per_second * BURST_SECONDS, now)) }
    }

    pub fn allows(&self, now: u64) -> bool {
        let (tokens, counted) = &mut *self.state.lock();
        let earned = now.saturating_sub(*counted) as f64 / 1000.0 * self.per_second;
        (*tokens, *counted) = ((*tokens + earned).min(self.per_second * BURST_SECONDS), now);
        *tokens >= 1.0
    }

    pub fn charge(&self) {
        self.state.lock().0 -= 1.0;
    }
}

//! Whether an origin may be called now. It is a circuit breaker, which one URL cannot hold open.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// During a pause one request goes through this often, and the first answer to one ends the pause.
const PROBE_EVERY: Duration = Duration::from_secs(3);
const TIMEOUTS_BEFORE_A_PAUSE: u32 = 3;
const PAUSE_AFTER_TIMEOUTS: Duration = Duration::from_secs(60);

struct Pause {
    until: Instant,
    next_probe: Instant,
    cause: &'static str,
}

#[derive(Default)]
struct State {
    pause: Option<Pause>,
    timeouts_in_a_row: u32,
    /// Why the last fetch failed, if it did.
    trouble: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Admission {
    Usual,
    Probe,
}

#[derive(Default)]
pub struct Health(Mutex<State>);

impl Health {
    /// The error says why the origin is left alone.
    pub fn admit(&self) -> Result<Admission, &'static str> {
        let (mut state, now) = (self.0.lock(), Instant::now());
        let Some(pause) = state.pause.as_mut().filter(|pause| now < pause.until) else {
            return Ok(Admission::Usual);
        };
        if now < pause.next_probe {
            return Err(pause.cause);
        }
        pause.next_probe = now + PROBE_EVERY;
        Ok(Admission::Probe)
    }

    pub fn is_paused(&self) -> bool {
        self.0.lock().pause.as_ref().is_some_and(|pause| Instant::now() < pause.until)
    }

    pub fn trouble(&self) -> Option<String> {
        self.0.lock().trouble.clone()
    }

    pub fn set_trouble(&self, trouble: Option<String>) {
        self.0.lock().trouble = trouble;
    }

    pub fn answered(&self, admission: Admission) {
        let mut state = self.0.lock();
        state.timeouts_in_a_row = 0;
        if admission == Admission::Probe {
            state.pause = None;
        }
    }

    pub fn timed_out(&self) {
        let mut state = self.0.lock();
        state.timeouts_in_a_row += 1;
        if state.timeouts_in_a_row >= TIMEOUTS_BEFORE_A_PAUSE {
            state.pause_for(PAUSE_AFTER_TIMEOUTS, "has not answered its last requests in time");
        }
    }

    pub fn was_told_to_wait(&self, time: Duration) {
        self.0.lock().pause_for(time, "has asked for fewer requests");
    }
}

impl State {
    /// A pause that is renewed keeps its rhythm of probes.
    fn pause_for(&mut self, time: Duration, cause: &'static str) {
        let now = Instant::now();
        let running = self.pause.as_ref().filter(|pause| now < pause.until);
        let next_probe = running.map_or(now + PROBE_EVERY, |pause| pause.next_probe);
        self.pause = Some(Pause { until: now + time, next_probe, cause });
    }
}

//! Notices when the whole machine stalls, as a virtual one does, while its clocks run on.
//!
//! No setting lengthens the edge's waits for the store: 1 s for a check or a fetch, 3 s for a manifest and 5 s for
//! a lookup. If a stall outlasts one, a sound edge answers with a stand-in, with what it has cached, or with 503.

use std::io::{Write, stderr};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const BEAT: Duration = Duration::from_millis(50);
/// A thread that only sleeps is not kept waiting this long by load, and the edge's shortest wait is longer.
const SHORTEST_STALL: Duration = Duration::from_millis(500);
/// On a machine that keeps stalling, a real failure must still be reported.
const MAX_RUNS: usize = 5;

/// When this process was last seen to run, and how long it has stalled in all.
static PULSE: LazyLock<Mutex<(Instant, Duration)>> = LazyLock::new(|| {
    thread::spawn(|| {
        loop {
            thread::sleep(BEAT);
            stalled_in_all();
        }
    });
    Mutex::new((Instant::now(), Duration::ZERO))
});

/// Each call is a beat too, so a caller that wakes before the beating thread still learns of the stall.
fn stalled_in_all() -> Duration {
    let (last_beat, stalled) = &mut *PULSE.lock();
    let now = Instant::now();
    if now - *last_beat >= SHORTEST_STALL {
        *stalled += now - *last_beat;
    }
    *last_beat = now;
    *stalled
}

/// Knows of the stalls since its start.
#[derive(Clone, Copy)]
pub struct Watch {
    stalled_before: Duration,
}

impl Watch {
    pub fn start() -> Watch {
        Watch { stalled_before: stalled_in_all() }
    }

    pub fn saw_stall(self) -> bool {
        !self.stalled().is_zero()
    }

    fn stalled(self) -> Duration {
        stalled_in_all() - self.stalled_before
    }
}

/// Sleeps until the machine has run for this long.
pub fn let_run_for(time: Duration) {
    let (started, watch) = (Instant::now(), Watch::start());
    while started.elapsed() < time + watch.stalled() {
        thread::sleep(BEAT);
    }
}

/// For a scenario whose checks hold only if the product's waits do not run out. A run that fails is repeated
/// only if the machine stalled during it, and the test passes only if one run passes every check.
pub fn despite_stalls(scenario: impl Fn()) {
    for run in 1.. {
        let watch = Watch::start();
        let Err(failure) = catch_unwind(AssertUnwindSafe(&scenario)) else { return };
        if !watch.saw_stall() || run == MAX_RUNS {
            resume_unwind(failure);
        }
        let test = thread::current().name().unwrap_or("a test").to_owned();
        let cause = failure.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(failure.downcast_ref::<&str>().copied()).unwrap_or_default();
        // Unlike `eprintln`, this is shown even if the test then passes.
        let _ = writeln!(stderr(), "{test} failed in a stall, and runs again: {cause:.300}");
    }
}

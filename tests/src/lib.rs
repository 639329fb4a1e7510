//! What the whole-system tests share: pictures, processes, a client and outside tools.
#![forbid(unsafe_code)]

pub mod client;
pub mod conformance;
pub mod pictures;
pub mod process;
pub mod python;
pub mod site;

use std::time::{Duration, Instant};

/// Polls until `probe` gives something. The limit only keeps a broken run from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    within(Duration::from_secs(180), what, probe)
}

/// Like [`eventually`], for a limit that the product promises.
#[track_caller]
pub fn within<T>(limit: Duration, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        let is_last_try = started.elapsed() > limit;
        if let Some(found) = probe() {
            return found;
        }
        assert!(!is_last_try, "not within {limit:?}: {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

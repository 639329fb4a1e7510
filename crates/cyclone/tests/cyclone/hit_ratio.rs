//! Eviction against exact LRU with the same budget.

use crate::trace::{Pattern, Trace};

fn compare_with_lru(pattern: Pattern) {
    for (exponent, share) in [(0.8, 0.1), (1.0, 0.1), (0.8, 0.5)] {
        let trace = Trace { pattern, exponent, objects: 5000, requests: 50_000, share };
        let ratios = trace.replay();
        assert!(ratios.lru > 20.0 && ratios.cyclone >= ratios.lru - 1.0, "{trace:?}: {ratios:?}");
    }
}

#[test]
fn at_most_a_point_under_lru_on_zipf() {
    compare_with_lru(Pattern::Zipf);
}

#[test]
fn at_most_a_point_under_lru_with_scans() {
    compare_with_lru(Pattern::Scans);
}

#[test]
fn at_most_a_point_under_lru_when_popularity_drifts() {
    compare_with_lru(Pattern::Drift);
}

//! The counters that all of a process's origins share.

use prometheus::{IntCounterVec, Opts, Registry};

const RESULTS: [&str; 6] = ["fetched", "unchanged", "gone", "private", "unusable", "failed"];

#[derive(Clone)]
pub struct Metrics {
    by_result: IntCounterVec,
    by_source: IntCounterVec,
    failures: IntCounterVec,
}

impl Metrics {
    pub fn new() -> Metrics {
        let counter = |name: &str, help: &str, label| {
            IntCounterVec::new(Opts::new(format!("fanlight_{name}_total"), help), &[label])
                .expect("the name is valid")
        };
        let by_result = counter("origin_requests", "Fetches from origins, by how they ended.", "result");
        for result in RESULTS {
            by_result.with_label_values(&[result]);
        }
        Metrics {
            by_result,
            by_source: counter("source_requests", "Fetches from each origin, by its prefix.", "source"),
            failures: counter("source_failures", "Those that failed.", "source"),
        }
    }

    /// Does nothing if the registry has them already.
    pub fn register(&self, prefix: &str, registry: &Registry) {
        self.by_source.with_label_values(&[label(prefix)]);
        self.failures.with_label_values(&[label(prefix)]);
        for counter in [&self.by_result, &self.by_source, &self.failures] {
            let _ = registry.register(Box::new(counter.clone()));
        }
    }

    pub fn count(&self, prefix: &str, result: &str) {
        self.by_result.with_label_values(&[result]).inc();
        self.by_source.with_label_values(&[label(prefix)]).inc();
        if result == "failed" {
            self.failures.with_label_values(&[label(prefix)]).inc();
        }
    }
}

/// CloudWatch takes no empty dimension.
fn label(prefix: &str) -> &str {
    if prefix.is_empty() { "/" } else { prefix }
}

//! The job counters in CloudWatch's embedded metric format, under the names that `/stats` uses.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, PoisonError};

use prometheus::Registry;
use serde_json::{Value, json};

const NAMESPACE: &str = "Fanlight";

/// A counter's label and its value, if it has one.
type Dimension = Option<(String, String)>;

pub struct EmbeddedMetrics {
    registry: Registry,
    reported: Mutex<HashMap<(String, Dimension), f64>>,
}

impl EmbeddedMetrics {
    pub fn new(registry: Registry) -> EmbeddedMetrics {
        EmbeddedMetrics { registry, reported: Mutex::default() }
    }

    /// One line for each set of dimensions. Counters that stood still are left out, as CloudWatch bills each metric.
    pub fn lines(&self, function_name: &str, now: u64) -> Vec<Value> {
        let mut reported = self.reported.lock().unwrap_or_else(PoisonError::into_inner);
        let mut moved: BTreeMap<Dimension, Vec<(String, f64)>> = BTreeMap::new();
        for family in self.registry.gather() {
            let name = family.name().trim_start_matches("fanlight_").trim_end_matches("_total");
            for metric in family.get_metric() {
                let dimension = metric
                    .get_label()
                    .first()
                    .map(|label| (label.name().to_owned(), label.value().to_owned()));
                let total = metric.get_counter().get_value();
                let before = reported.insert((name.to_owned(), dimension.clone()), total).unwrap_or_default();
                if total > before {
                    moved.entry(dimension).or_default().push((name.to_owned(), total - before));
                }
            }
        }
        moved.into_iter().map(|(dimension, values)| line(function_name, dimension, values, now)).collect()
    }
}

fn line(function_name: &str, dimension: Dimension, values: Vec<(String, f64)>, now: u64) -> Value {
    let dimensions: Vec<(String, String)> =
        [("FunctionName".into(), function_name.into())].into_iter().chain(dimension).collect();
    let unit = |name: &str| if name.ends_with("_seconds") { "Seconds" } else { "Count" };
    let mut line = json!({ "_aws": { "Timestamp": now, "CloudWatchMetrics": [{
        "Namespace": NAMESPACE,
        "Dimensions": [dimensions.iter().map(|(name, _)| name).collect::<Vec<_>>()],
        "Metrics": values.iter().map(|(name, _)| json!({ "Name": name, "Unit": unit(name) })).collect::<Vec<_>>(),
    }] } });
    dimensions.into_iter().for_each(|(name, value)| line[name] = value.into());
    values.into_iter().for_each(|(name, value)| line[name] = value.into());
    line
}

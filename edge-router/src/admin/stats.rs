//! The registry as Prometheus text and as JSON.

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use http::{StatusCode, header};
use prometheus::proto::{Metric, MetricFamily, MetricType};
use prometheus::{TEXT_FORMAT, TextEncoder};
use serde_json::{Map, Value, json};

use super::{Admin, Shared};

fn gather(admin: &Admin) -> Vec<MetricFamily> {
    admin.wiring.sync.sample_metrics();
    admin.wiring.registry.gather()
}

pub async fn metrics(State(admin): Shared) -> impl IntoResponse {
    let text = TextEncoder::new().encode_to_string(&gather(&admin));
    text.map(|text| ([(header::CONTENT_TYPE, TEXT_FORMAT)], text))
        .map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

/// Names lose `fanlight_` and `_total`; a metric with a label becomes an object.
pub async fn stats(State(admin): Shared) -> Json<Map<String, Value>> {
    let entry = |family: &MetricFamily| {
        let name = family.name().trim_start_matches("fanlight_").trim_end_matches("_total");
        let value_of = |metric| value(family.get_field_type(), metric);
        let labelled =
            |metric| Some((Metric::get_label(metric).first()?.value().to_owned(), value_of(metric)));
        let value = match family.get_metric() {
            [only] if only.get_label().is_empty() => value_of(only),
            several => Value::Object(several.iter().filter_map(labelled).collect()),
        };
        (name.to_owned(), value)
    };
    Json(gather(&admin).iter().map(entry).collect())
}

fn value(kind: MetricType, metric: &Metric) -> Value {
    let number = |value: f64| if value.fract() == 0.0 { json!(value as i64) } else { json!(value) };
    match kind {
        MetricType::COUNTER => number(metric.get_counter().get_value()),
        MetricType::HISTOGRAM => {
            let histogram = metric.get_histogram();
            json!({ "count": histogram.get_sample_count(), "sum": histogram.get_sample_sum() })
        }
        _ => number(metric.get_gauge().get_value()),
    }
}

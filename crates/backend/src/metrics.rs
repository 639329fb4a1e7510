//! Declares each of a crate's metrics in one line. It is not part of the API.

use prometheus::core::Collector;
use prometheus::{Counter, Gauge, IntCounter, IntCounterVec, IntGauge, Opts, Registry};

/// Declares `Metrics`, with a field for each `name: Type = "help"`, and `Metrics::new(&Registry)`.
/// A metric is exported as `fanlight_<name>`, and a counter with `_total` after that.
#[doc(hidden)]
#[macro_export]
macro_rules! metrics {
    ($($name:ident: $kind:ty = $help:literal $(by $label:literal)?,)+) => {
        #[derive(Clone)]
        pub struct Metrics {
            $(pub $name: $kind,)+
        }

        impl Metrics {
            pub fn new(registry: &prometheus::Registry) -> Metrics {
                Metrics { $($name: $crate::metrics::register(registry, stringify!($name), $help, &[$($label)?]),)+ }
            }
        }
    };
}

pub trait Metric: Collector + Clone + 'static {
    const SUFFIX: &str;

    fn create(options: Opts, labels: &[&str]) -> prometheus::Result<Self>;
}

pub fn register<M: Metric>(registry: &Registry, name: &str, help: &str, labels: &[&str]) -> M {
    let options = Opts::new(format!("fanlight_{name}{}", M::SUFFIX), help);
    let metric = M::create(options, labels).expect("a field's name is a valid name for a metric");
    registry.register(Box::new(metric.clone())).expect("a registry has each metric once");
    metric
}

macro_rules! without_labels {
    ($($kind:ty: $suffix:literal),+) => {$(
        impl Metric for $kind {
            const SUFFIX: &str = $suffix;

            fn create(options: Opts, _: &[&str]) -> prometheus::Result<Self> {
                Self::with_opts(options)
            }
        }
    )+};
}

without_labels!(IntCounter: "_total", Counter: "_total", IntGauge: "", Gauge: "");

impl Metric for IntCounterVec {
    const SUFFIX: &str = "_total";

    fn create(options: Opts, labels: &[&str]) -> prometheus::Result<Self> {
        Self::new(options, labels)
    }
}

//! Where objects and jobs live: S3 and SQS, or a folder and a queue in the process. Sources may also be a site.
#![forbid(unsafe_code)]

mod aws;
mod cdn;
mod clock;
mod embedded_metrics;
mod error;
mod folder;
mod gzip;
mod local_queue;
#[doc(hidden)]
pub mod metrics;
mod mounts;
mod origin;
mod queue;
mod queues;
mod sources;
mod store;
mod stores;
mod svgz;
#[doc(hidden)]
pub mod web;

#[doc(hidden)]
pub use aws::facts;
pub use aws::{Aws, SqsQueue};
#[doc(hidden)]
pub use cdn::Cdn;
pub use clock::Clock;
#[doc(hidden)]
pub use embedded_metrics::EmbeddedMetrics;
pub use error::Error;
pub use folder::FolderStore;
pub use gzip::unpacked as gunzip;
pub use local_queue::LocalQueue;
#[doc(hidden)]
pub use mounts::MainSource;
pub use origin::Origin;
pub use queue::{Delivery, JobQueue};
pub use queues::Queues;
#[doc(hidden)]
pub use sources::NoKey;
pub use store::{Condition, Listed, Meta, Object, ObjectStore};
pub use stores::{Stored, Stores};
pub use svgz::{unpack_svgz, with_svgz_unpacked};

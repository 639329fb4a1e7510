//! Where objects and jobs live: S3 and SQS, or a folder and a queue in the process. Sources may also be a site.
#![forbid(unsafe_code)]

mod aws;
mod clock;
mod error;
mod folder;
mod gzip;
mod local_queue;
#[doc(hidden)]
pub mod metrics;
mod origin;
mod queue;
mod queues;
mod store;
mod stores;
mod svgz;
#[doc(hidden)]
pub mod web;

#[doc(hidden)]
pub use aws::facts;
pub use aws::{Aws, SqsQueue};
pub use clock::Clock;
pub use error::Error;
pub use folder::FolderStore;
pub use gzip::unpacked as gunzip;
pub use local_queue::LocalQueue;
pub use origin::Origin;
pub use queue::{Delivery, JobQueue};
pub use queues::Queues;
pub use store::{Condition, Listed, Meta, Object, ObjectStore};
pub use stores::{Stored, Stores};
pub use svgz::{unpack_svgz, with_svgz_unpacked};

//! A memory-mapped disk cache that keeps up to 64 tagged alternates under each key.
//!
//! Lookups read only an index in memory, so they are safe on a serving thread. Everything that may
//! wait for the disk is marked as blocking. `docs/cyclone.md` describes the format and guarantees.
//!
//! ```
//! use cyclone::{Cyclone, Key};
//!
//! let dir = tempfile::tempdir()?;
//! let cache = Cyclone::open(dir.path(), 64 << 20)?;
//! cache.put(Key([7; 16]), 2, b"meta", b"body")?;
//! let hit = cache.get(Key([7; 16]), 2).expect("just written");
//! assert!(hit.is_warm() || hit.warm());
//! assert_eq!(hit.into_bytes(), "body");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cache;
mod error;
mod folder;
mod format;
mod headers;
mod hit;
mod index;
mod log;
mod mapping;
mod record;
mod recovery;
mod segment;
mod stats;

pub use cache::Cyclone;
pub use error::Error;
pub use hit::{Extent, Hit};
pub use stats::Stats;

/// Names a set of alternates. It should already be a uniform hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Key(pub [u8; 16]);

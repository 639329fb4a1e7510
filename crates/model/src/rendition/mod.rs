//! Renditions: a source at the size and shape that a URL asks for.
//!
//! A URL comes to a [`Transform`]. With the source's size that comes to a [`Shape`], which names the rendition,
//! so URLs that mean the same share one. A key's [`Renditions`] list all that are stored.

mod index;
mod parameters;
mod presets;
mod query;
mod rules;
mod shape;
mod signature;
mod transform;
mod values;

pub use index::{Ask, Claim, Rendition, Renditions};
pub use parameters::{PARAMETERS, Role};
pub use presets::Presets;
pub(crate) use query::asked_width;
pub use query::version_in;
pub use rules::{Forbidden, Intent, UrlRules, Wish};
pub use shape::{Focus, Shape};
pub use transform::Transform;

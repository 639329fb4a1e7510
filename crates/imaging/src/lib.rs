//! Source bytes in, verified variants out.
//!
//! [`transcode`] decodes a source once, resizes it once per width, searches each format for the quality
//! that meets the target score, and keeps what is smaller than the visitor's alternative. It does no I/O.

mod animation;
mod candidate;
mod chain;
mod codec;
mod content;
mod failure;
mod features;
mod gate;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc;
mod job;
#[doc(hidden)]
pub mod lab;
mod metadata;
mod pixels;
mod placeholder;
mod plan;
mod predict;
mod production;
mod request;
mod resize;
mod schedule;
mod score;
mod search;
mod source;
mod substitute;
mod vector;
mod weights;
mod work;

use fanlight_model::Refusal;

pub use request::{Output, Request};
pub use work::Work;

use job::Job;
use source::{Reading, Source};
use work::Tally;

/// Part of the recipe's fingerprint. Raise it when stored variants should be made again.
pub const PIPELINE_VERSION: u32 = 1;

/// Decides the wanted slots that the existing matrix lacks.
///
/// A format that fails loses its slots to the next best answer, and [`fanlight_model::Matrix::losses`]
/// says why. The output does not depend on the number of threads or on the memory budget.
///
/// # Errors
/// The source is not an image, is damaged, or is over one of the recipe's limits.
pub fn transcode(request: &Request) -> Result<Output, Refusal> {
    let tally = Tally::default();
    let Source { format, tags, reading } = source::read(request.source, request.recipe, &tally)?;
    let job = Job { request, format, tags, tally: &tally };
    let output = match reading {
        Reading::Still(still) => job.still(still)?,
        Reading::Animation(animation) => job.animation(&animation),
        Reading::AsItIs(size, what) => job.as_it_is(size, &what),
    };
    Ok(Output { work: tally.total(), ..output })
}

//! Source bytes in, verified variants out.
//!
//! [`transcode`] decodes a source once, resizes it once per width, searches each format for the quality
//! that meets the target score, and keeps what is smaller than the visitor's alternative. It does no I/O.

mod codec;
mod failure;
mod gate;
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
mod work;

use fanlight_model::{Picture, Refusal};

pub use request::{Output, Request};
pub use work::Work;

use plan::Plan;
use source::Reading;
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
    let still = match source::read(request.source, request.recipe, &tally)? {
        Reading::Still(still) => still,
        Reading::Untouched { picture, reason } => {
            let matrix = gate::serve_source(request, &picture, &reason);
            return Ok(Output { picture, matrix, files: vec![], references: vec![], work: tally.total() });
        }
    };
    let picture = Picture {
        width: still.pixels.width,
        height: still.pixels.height,
        format: Some(still.format),
        content: None,
        placeholder: placeholder::thumbhash(&still.pixels),
    };
    let plan = Plan::new(request, still.pixels.size(), still.original_family);
    let renditions = resize::renditions(still.pixels, &plan.sizes(), request.recipe.filter, &tally)?;
    let candidates = production::run(request, &plan.orders, &renditions, &tally);
    let (matrix, files) = gate::assemble(request, &plan, candidates);
    let references = if request.keep_references { resize::references(&renditions) } else { vec![] };
    Ok(Output { picture, matrix, files, references, work: tally.total() })
}

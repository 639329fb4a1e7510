//! From the decoded picture to the pixels of each variant. A slot is only resized; a rendition goes through [`STEPS`].

mod fit;
mod flatten;
pub(crate) mod placeholder;
pub(crate) mod resize;
mod saliency;

use std::borrow::Cow;

use fanlight_model::{Filter, Shape};

use crate::failure::Failure;
use crate::pixels::{Pixels, Size};

/// What makes a rendition's pixels, in order. Each has a file of its own.
const STEPS: [Prepare; 2] = [fit::step, flatten::step];

/// Works out a step once, so that every frame of an animation gets the same. `None` if the shape needs no such step.
type Prepare = fn(&Input<'_>) -> Result<Option<Step>, Failure>;
type Step = Box<dyn Fn(Cow<'_, Pixels>) -> Result<Pixels, Failure> + Send + Sync>;

/// What to make, and from what.
pub(crate) struct Input<'a> {
    pub shape: Shape,
    /// The picture, or an animation's first frame. It may have been decoded at a fraction of `source`.
    pub first: &'a Pixels,
    pub source: Size,
    pub filter: Filter,
}

/// The steps that one shape needs.
pub(crate) struct Steps(Vec<Step>);

impl Steps {
    pub fn prepare(input: &Input<'_>) -> Result<Steps, Failure> {
        STEPS.iter().filter_map(|prepare| prepare(input).transpose()).collect::<Result<_, _>>().map(Steps)
    }

    pub fn apply(&self, frame: &Pixels) -> Result<Pixels, Failure> {
        let mut pixels = Cow::Borrowed(frame);
        for step in &self.0 {
            pixels = Cow::Owned(step(pixels)?);
        }
        Ok(pixels.into_owned())
    }
}

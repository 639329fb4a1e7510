//! Lays transparency on white, for a format that has none.

use std::borrow::Cow;

use fanlight_model::Format;

use super::{Input, Step};
use crate::failure::Failure;
use crate::pixels::Pixels;

pub(super) fn step(input: &Input<'_>) -> Result<Option<Step>, Failure> {
    if input.shape.format != Some(Format::Jpeg) {
        return Ok(None);
    }
    let flatten =
        |pixels: Cow<'_, Pixels>| Ok(if pixels.has_alpha { on_white(&pixels) } else { pixels.into_owned() });
    Ok(Some(Box::new(flatten)))
}

fn on_white(pixels: &Pixels) -> Pixels {
    let blend = |[red, green, blue, alpha]: [u8; 4]| {
        [red, green, blue]
            .map(|sample| 255 - ((u16::from(255 - sample) * u16::from(alpha) + 127) / 255) as u8)
    };
    Pixels::new(pixels.size(), false, pixels.rgba().flat_map(blend).collect())
}

//! PNG sources.

use std::io::Cursor;

use fanlight_model::Refusal;
use image::codecs::png::PngDecoder;
use image::{ImageDecoder, Limits};

use super::{Contents, Upload};

pub(super) fn read(upload: &Upload) -> Result<Contents, Refusal> {
    // These limits bound compressed metadata; the recipe's bound the pixels.
    let decoder = PngDecoder::with_limits(Cursor::new(upload.bytes), Limits::default())
        .map_err(|error| upload.undecodable(error))?;
    if decoder.is_apng().map_err(|error| upload.undecodable(error))? {
        return Ok(Contents::Animation(decoder.dimensions()));
    }
    upload.frame(decoder, false)
}

//! WebP sources.

use std::io::Cursor;

use fanlight_model::Refusal;
use image::ImageDecoder;
use image::codecs::webp::WebPDecoder;
use webp::{BitstreamFeatures, BitstreamFormat};

use super::{Contents, Upload};

pub(super) fn read(upload: &Upload) -> Result<Contents, Refusal> {
    if is_truncated(upload.bytes) {
        return Err(upload.truncated());
    }
    let decoder = WebPDecoder::new(Cursor::new(upload.bytes)).map_err(|error| upload.undecodable(error))?;
    if decoder.has_animation() {
        return Ok(Contents::Animation(decoder.dimensions()));
    }
    let bitstream = BitstreamFeatures::new(upload.bytes).and_then(|features| features.format());
    upload.frame(decoder, matches!(bitstream, Some(BitstreamFormat::Lossy)))
}

/// The RIFF header states the length of what follows it.
fn is_truncated(bytes: &[u8]) -> bool {
    match bytes {
        [_, _, _, _, a, b, c, d, rest @ ..] => rest.len() < u32::from_le_bytes([*a, *b, *c, *d]) as usize,
        _ => true,
    }
}

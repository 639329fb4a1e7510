//! WebP sources.

use std::io::Cursor;

use fanlight_model::Refusal;
use image::codecs::webp::WebPDecoder;
use image::metadata::LoopCount;
use image::{AnimationDecoder, ImageDecoder};
use webp::{BitstreamFeatures, BitstreamFormat};

use super::colour::Space;
use super::{Contents, Frame, Upload, webp_animation};
use crate::metadata;

pub(super) fn read(upload: &Upload) -> Result<Contents, Refusal> {
    if is_truncated(upload.bytes) {
        return Err(upload.truncated());
    }
    let mut decoder =
        WebPDecoder::new(Cursor::new(upload.bytes)).map_err(|error| upload.undecodable(error))?;
    let space = Space::of_profile(decoder.icc_profile().ok().flatten());
    if decoder.has_animation() {
        let count = metadata::webp::chunks(upload.bytes).filter(|(name, _)| *name == b"ANMF").count();
        let plays = match decoder.loop_count() {
            LoopCount::Finite(plays) => plays.get(),
            LoopCount::Infinite => 0,
        };
        let size = decoder.dimensions();
        return upload.animation(size, count, plays, &space, webp_animation::frames);
    }
    let bitstream = BitstreamFeatures::new(upload.bytes).and_then(|features| features.format());
    let is_lossy = matches!(bitstream, Some(BitstreamFormat::Lossy));
    Ok(Contents::Frame(Frame { is_lossy, ..upload.frame_of(upload.decode(decoder)?, space) }))
}

/// The RIFF header states the length of what follows it.
fn is_truncated(bytes: &[u8]) -> bool {
    match bytes {
        [_, _, _, _, a, b, c, d, rest @ ..] => rest.len() < u32::from_le_bytes([*a, *b, *c, *d]) as usize,
        _ => true,
    }
}

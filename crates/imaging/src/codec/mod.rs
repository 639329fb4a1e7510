//! The encoders, behind the two interfaces that the rest of the crate knows.

mod avif;
mod jpeg;
mod libavif;
mod png;
mod webp;

use fanlight_model::{AvifEncoder, Format, Recipe};

use crate::failure::Failure;
use crate::pixels::Pixels;
use crate::predict::Scale;

/// One encoded file.
pub(crate) struct Encoded {
    pub bytes: Vec<u8>,
    /// See [`fanlight_model::Variant::method`].
    pub method: String,
}

/// What planning and scheduling need to know about an encoder. The costs are rough.
#[derive(Clone, Copy)]
pub(crate) struct Traits {
    pub format: Format,
    /// The longest side that the format holds and browsers show.
    pub max_side: u32,
    pub nanoseconds_per_pixel: u64,
    pub bytes_per_pixel: u64,
}

/// An encoder with a quality to search for. It runs on the calling thread alone.
pub(crate) trait Lossy: Sync {
    fn traits(&self) -> Traits;
    fn scale(&self) -> &'static Scale;
    fn encode(&self, pixels: &Pixels, quality: f64) -> Result<Encoded, Failure>;
    /// The pixels that a browser would show for a file from [`Lossy::encode`].
    fn decode(&self, bytes: &[u8]) -> Result<Pixels, Failure>;
}

/// An encoder that keeps every visible pixel, and so needs no score.
pub(crate) trait Lossless: Sync {
    fn traits(&self) -> Traits;
    fn encode(&self, pixels: &Pixels) -> Result<Encoded, Failure>;
}

pub(crate) enum Codec {
    Lossy(Box<dyn Lossy>),
    Lossless(Box<dyn Lossless>),
}

impl Codec {
    pub fn lossy(format: Format, recipe: &Recipe) -> Option<Codec> {
        let effort = recipe.effort;
        Some(Codec::Lossy(match (format, recipe.avif_encoder) {
            (Format::Jpeg, _) => Box::new(jpeg::Mozjpeg(effort)),
            (Format::Webp, _) => Box::new(webp::LossyWebp(effort)),
            (Format::Avif, AvifEncoder::Libaom) => Box::new(avif::Libaom(effort)),
            (Format::Avif, AvifEncoder::Ravif) => Box::new(avif::Ravif(effort)),
            _ => return None,
        }))
    }

    pub fn lossless(format: Format, recipe: &Recipe) -> Option<Codec> {
        Some(Codec::Lossless(match format {
            Format::Png => Box::new(png::Oxipng(recipe.effort)),
            Format::Webp => Box::new(webp::LosslessWebp(recipe.effort)),
            _ => return None,
        }))
    }

    pub fn traits(&self) -> Traits {
        match self {
            Codec::Lossy(codec) => codec.traits(),
            Codec::Lossless(codec) => codec.traits(),
        }
    }
}

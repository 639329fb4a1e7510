//! TIFF sources: the first page.

use std::io::Cursor;

use fanlight_model::Refusal;
use image::codecs::tiff::TiffDecoder;
use image::{DynamicImage, ImageDecoder};
use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::colour::Space;
use super::{Contents, Frame, Upload};

const PREMULTIPLIED: u16 = 1;
/// Old-style and new-style JPEG.
const LOSSY_COMPRESSIONS: [u16; 2] = [6, 7];

pub(super) fn read(upload: &Upload) -> Result<Contents, Refusal> {
    let mut tags = Decoder::new(Cursor::new(upload.bytes)).map_err(|error| upload.damaged(error))?;
    let mut decoder =
        TiffDecoder::new(Cursor::new(upload.bytes)).map_err(|error| upload.undecodable(error))?;
    let mut space = Space::of_profile(tags.get_tag_u8_vec(Tag::IccProfile).ok());
    let mut number = |tag| {
        tags.find_tag_unsigned_vec::<u16>(tag).ok().flatten().and_then(|values| values.first().copied())
    };
    let is_lossy =
        number(Tag::Compression).is_some_and(|compression| LOSSY_COMPRESSIONS.contains(&compression));
    let is_premultiplied = number(Tag::ExtraSamples) == Some(PREMULTIPLIED);

    // The `image` crate would turn inks into RGB without their profile.
    let mut image = if matches!(tags.colortype(), Ok(ColorType::CMYK(8 | 16))) {
        let size = decoder.dimensions();
        upload.check_size(size)?;
        upload.tally.decode();
        let inks: Vec<u8> = match tags
            .with_limits(Limits::unlimited())
            .read_image()
            .map_err(|error| upload.damaged(error))?
        {
            DecodingResult::U8(inks) => inks.into_iter().map(|ink| !ink).collect(),
            DecodingResult::U16(inks) => inks.into_iter().map(|ink| !((ink >> 8) as u8)).collect(),
            _ => Vec::new(),
        };
        std::mem::take(&mut space)
            .inks_to_srgb(size, &inks)
            .ok_or_else(|| upload.unsupported("its inks are in separate planes"))?
            .into()
    } else {
        let mut limits = image::Limits::no_limits();
        limits.max_alloc = Some(decoder.total_bytes().saturating_mul(3).saturating_add(64 << 20));
        decoder.set_limits(limits).map_err(|error| upload.undecodable(error))?;
        upload.decode(decoder)?
    };
    if is_premultiplied && image.color().has_alpha() {
        image = straighten(image);
    }
    Ok(Contents::Frame(Frame { is_lossy, browsers_show_it: false, ..upload.frame_of(image, space) }))
}

fn straighten(image: DynamicImage) -> DynamicImage {
    let mut image = image.into_rgba8();
    for image::Rgba([colour @ .., alpha]) in image.pixels_mut().filter(|pixel| pixel[3] > 0) {
        *colour = colour.map(|sample| {
            ((u16::from(sample) * 255 + u16::from(*alpha) / 2) / u16::from(*alpha)).min(255) as u8
        });
    }
    image.into()
}

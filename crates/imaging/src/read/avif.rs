//! AVIF sources.

use fanlight_model::Refusal;
use image::DynamicImage;
use image::metadata::Orientation;

use super::colour::Space;
use super::{Contents, Frame, Upload};
use crate::libavif;

pub(super) fn read(upload: &Upload) -> Result<Contents, Refusal> {
    let header = libavif::header(upload.bytes).map_err(|failure| upload.damaged(failure))?;
    upload.check_size(header.size)?;
    let as_it_is = |what: &str| Ok(Contents::AsItIs(header.size, what.into()));
    if header.frames > 1 {
        return as_it_is("an animated AVIF");
    }
    let Some(described) = Space::of_code_points(header.primaries, header.transfer) else {
        return as_it_is(super::HDR);
    };
    upload.tally.decode();
    let mut image: DynamicImage =
        libavif::decode(upload.bytes).map_err(|failure| upload.damaged(failure))?.into();
    if let Some([left, top, width, height]) = header.crop {
        image = image.crop_imm(left, top, width, height);
    }
    // An AVIF is turned anticlockwise and then mirrored, by its own boxes; its EXIF orientation does not count.
    let turns =
        [Orientation::NoTransforms, Orientation::Rotate270, Orientation::Rotate180, Orientation::Rotate90];
    image.apply_orientation(turns[usize::from(header.quarter_turns % 4)]);
    let orientation = match header.mirror_axis {
        None => Orientation::NoTransforms,
        Some(0) => Orientation::FlipVertical,
        Some(_) => Orientation::FlipHorizontal,
    };
    let space = if header.profile.is_empty() { described } else { Space::Profile(header.profile) };
    Ok(Contents::Frame(Frame { orientation, is_lossy: true, ..upload.frame_of(image, space) }))
}

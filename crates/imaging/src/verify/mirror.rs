//! Extends a small picture by reflection.

use crate::pixels::{Pixels, area};

/// The picture at the top left of one whose sides are at least `side`; `None` if they are already.
pub(crate) fn mirrored_out(pixels: &Pixels, side: u32) -> Option<Pixels> {
    let size =
        Some((pixels.width.max(side), pixels.height.max(side))).filter(|size| *size != pixels.size())?;
    let reflect = |at: u32, length: u32| (at % (2 * length)).min(2 * length - 1 - at % (2 * length)) as usize;
    let channels = pixels.channels();
    let mut data = Vec::with_capacity(area(size) as usize * channels);
    for y in 0..size.1 {
        let row = &pixels.data()[reflect(y, pixels.height) * pixels.row_bytes()..][..pixels.row_bytes()];
        data.extend_from_slice(row);
        for x in pixels.width..size.0 {
            data.extend_from_slice(&row[reflect(x, pixels.width) * channels..][..channels]);
        }
    }
    Some(Pixels::new(size, pixels.has_alpha, data).in_gamut_of(pixels))
}

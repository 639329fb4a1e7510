//! JPEG sources, through the decoder that browsers' own descend from.

use std::cell::Cell;
use std::io::{self, BufRead, Read};

use fanlight_model::Refusal;
use image::RgbImage;
use image::metadata::Orientation;
use mozjpeg::{ColorSpace, Decompress, Marker};

use super::{Contents, Frame, Upload};
use crate::failure::{Failure, contain};

const EXIF: Marker = Marker::APP(1);
const ICC: Marker = Marker::APP(2);

pub(super) fn read(upload: &Upload) -> Result<Contents, Refusal> {
    let ran_out = Cell::new(false);
    let refusal = |failure| if ran_out.get() { upload.truncated() } else { upload.damaged(failure) };
    let input = Input { rest: upload.bytes, ran_out: &ran_out };
    let header =
        contain(|| Decompress::builder().with_markers(&[EXIF, ICC]).from_reader(input).map_err(Failure::new))
            .map_err(refusal)?;
    let size = (header.width() as u32, header.height() as u32);
    if matches!(header.color_space(), ColorSpace::JCS_CMYK | ColorSpace::JCS_YCCK) {
        return Ok(Contents::Unsupported(size, "a CMYK JPEG"));
    }
    upload.begin_decode(size)?;
    let orientation = segments(&header, EXIF, b"Exif\0\0").next().and_then(Orientation::from_exif_chunk);
    let orientation = orientation.unwrap_or(Orientation::NoTransforms);
    let profile = profile(&header);
    let data =
        contain(|| header.rgb().and_then(|mut rows| rows.read_scanlines::<u8>()).map_err(Failure::new))
            .map_err(refusal)?;
    let image = RgbImage::from_raw(size.0, size.1, data).ok_or_else(|| upload.truncated())?.into();
    Ok(Contents::Frame(Frame { image, orientation, profile, is_lossy: true }))
}

/// What follows `signature` in each segment of one kind.
fn segments<'a, R>(
    header: &'a Decompress<R>,
    kind: Marker,
    signature: &'a [u8],
) -> impl Iterator<Item = &'a [u8]> {
    header
        .markers()
        .filter(move |segment| segment.marker == kind)
        .filter_map(move |segment| segment.data.strip_prefix(signature))
}

/// A profile is split over segments that each begin with their number and the count.
fn profile<R>(header: &Decompress<R>) -> Option<Vec<u8>> {
    let mut parts: Vec<_> =
        segments(header, ICC, b"ICC_PROFILE\0").filter_map(|part| part.split_first_chunk::<2>()).collect();
    parts.sort_by_key(|([number, _], _)| *number);
    (!parts.is_empty()).then(|| parts.iter().flat_map(|(_, data)| *data).copied().collect())
}

/// Fails when read past its end. At an ordinary end of file libjpeg would paint the rest grey.
struct Input<'a> {
    rest: &'a [u8],
    ran_out: &'a Cell<bool>,
}

impl BufRead for Input<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.rest.is_empty() {
            self.ran_out.set(true);
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(self.rest)
    }

    fn consume(&mut self, amount: usize) {
        self.rest.consume(amount);
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?;
        self.rest.read(buffer)
    }
}

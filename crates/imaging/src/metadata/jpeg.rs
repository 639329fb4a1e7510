//! The segments of a JPEG.

const START: &[u8] = b"\xFF\xD8";
const END: u8 = 0xD9;
const SCAN: u8 = 0xDA;
const JFIF: u8 = 0xE0;
const EXIF: u8 = 0xE1;
const ICC: u8 = 0xE2;
const ADOBE: u8 = 0xEE;
const COMMENT: u8 = 0xFE;

/// Stuffed bytes, fill bytes and restart markers do not begin a segment.
fn next_marker(bytes: &[u8]) -> Option<usize> {
    memchr::memchr_iter(0xFF, bytes)
        .find(|at| bytes.get(at + 1).is_some_and(|code| !matches!(code, 0 | 1 | 0xD0..=0xD8 | 0xFF)))
}

/// Each segment's marker and bytes, a scan with its data, up to the end of the first image.
/// Like libjpeg, it passes over junk between segments.
fn segments(file: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    let mut rest = file.get(START.len()..).unwrap_or_default();
    std::iter::from_fn(move || {
        rest = &rest[next_marker(rest)?..];
        let marker = rest[1];
        let mut len = match rest {
            [_, END, ..] => return Some((END, &std::mem::take(&mut rest)[..2])),
            [_, _, high, low, ..] => {
                (2 + usize::from(u16::from_be_bytes([*high, *low])).max(2)).min(rest.len())
            }
            _ => rest.len(),
        };
        if marker == SCAN {
            len += next_marker(&rest[len..]).unwrap_or(rest.len() - len);
        }
        Some((marker, rest.split_off(..len)?))
    })
}

fn is_needed(marker: u8, segment: &[u8]) -> bool {
    let begins = |signature: &[u8]| segment.get(4..).is_some_and(|data| data.starts_with(signature));
    match marker {
        JFIF => begins(b"JFIF\0"),
        ICC => begins(b"ICC_PROFILE\0"),
        ADOBE => begins(b"Adobe"),
        _ => !matches!(marker, 0xE0..=0xEF | COMMENT),
    }
}

/// The first image's needed segments, with `extra` after the JFIF header. Gain maps and whatever else follows are left out.
fn assemble(file: &[u8], extra: &[u8]) -> Vec<u8> {
    let mut needed = segments(file).filter(|(marker, segment)| is_needed(*marker, segment)).peekable();
    let header = needed.next_if(|(marker, _)| *marker == JFIF).map_or(&[][..], |(_, segment)| segment);
    [START, header, extra].into_iter().chain(needed.map(|(_, segment)| segment)).collect::<Vec<_>>().concat()
}

pub(super) fn rewrite(file: &[u8], exif: Option<&[u8]>) -> Vec<u8> {
    let segment =
        |exif: &[u8]| [&[0xFF, EXIF], &(exif.len() as u16 + 8).to_be_bytes()[..], b"Exif\0\0", exif].concat();
    assemble(file, &exif.map(segment).unwrap_or_default())
}

/// `bare` with the EXIF and the profile of `stripped`.
pub(crate) fn carry_over(stripped: &[u8], bare: &[u8]) -> Vec<u8> {
    let kept: Vec<&[u8]> = segments(stripped)
        .filter(|(marker, _)| matches!(*marker, EXIF | ICC))
        .map(|(_, segment)| segment)
        .collect();
    assemble(bare, &kept.concat())
}

/// The start-of-frame marker, which names the coding process, and the bits of each sample.
pub(crate) fn coding_marker(file: &[u8]) -> Option<(u8, u8)> {
    let (marker, segment) = segments(file)
        .find(|(marker, _)| matches!(marker, 0xC0..=0xCF) && !matches!(marker, 0xC4 | 0xC8 | 0xCC))?;
    Some((marker, *segment.get(4)?))
}

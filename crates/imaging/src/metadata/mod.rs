//! Takes private data out of a file, and puts a copyright line in, without touching its pixels.
//!
//! These functions see strangers' bytes and depend on no codec, so that they can be fuzzed alone.

mod gif;
mod jpeg;
mod png;
mod tags;
pub(crate) mod webp;

use fanlight_model::Format;
use memchr::memmem;

pub(crate) use jpeg::{carry_over, coding_marker};
pub(crate) use tags::Tags;

/// A copy with nothing but the pixels, what says how to show them, and `keep`; `None` if the file has no more than that.
pub(crate) fn strip(file: &[u8], keep: &Tags) -> Option<Vec<u8>> {
    let exif = keep.to_exif();
    let stripped = match Format::sniff(file)? {
        Format::Jpeg => jpeg::rewrite(file, exif.as_deref()),
        Format::Png => png::rewrite(file, exif.as_deref()),
        Format::Webp => webp::rewrite(file, exif.as_deref())?,
        Format::Gif => gif::rewrite(file)?,
        Format::Svg => without_metadata_elements(file),
        _ => return None,
    };
    (stripped != file).then_some(stripped)
}

/// The file with these tags. AVIF is not handled here: its encoders write the tags themselves.
pub(crate) fn tagged(file: Vec<u8>, tags: &Tags) -> Vec<u8> {
    if *tags == Tags::default() { file } else { strip(&file, tags).unwrap_or(file) }
}

/// Overwrites an AVIF's EXIF and XMP payloads where they lie, since other boxes hold absolute offsets.
pub(crate) fn blank(file: &[u8], exif: &[u8], xmp: &[u8], keep: &Tags) -> Option<Vec<u8>> {
    let mut blanked = file.to_vec();
    let mut overwrite = |old: &[u8], new: &[u8], padding: u8| {
        for at in memmem::find_iter(file, old).filter(|_| !old.is_empty()) {
            blanked[at..at + old.len()].fill(padding);
            blanked[at..at + new.len()].copy_from_slice(new);
        }
    };
    let header = exif.windows(4).position(|bytes| bytes == b"MM\0*" || bytes == b"II*\0");
    let exif = &exif[header.unwrap_or(0)..];
    let replacements = [keep.to_exif().unwrap_or_default(), tags::EMPTY_EXIF.to_vec()];
    overwrite(
        exif,
        replacements.iter().find(|new| (1..=exif.len()).contains(&new.len())).map_or(&[], Vec::as_slice),
        0,
    );
    overwrite(xmp, &[], b' ');
    (blanked != file).then_some(blanked)
}

/// Design tools put XMP and RDF in `<metadata>`, which is never drawn.
fn without_metadata_elements(mut svg: &[u8]) -> Vec<u8> {
    const END: &[u8] = b"</metadata>";
    let mut kept = Vec::new();
    while let Some(start) = memmem::find(svg, b"<metadata")
        && let Some(tag_end) = memchr::memchr(b'>', &svg[start..]).map(|at| start + at)
        && let Some(end) = memmem::find(&svg[start..], END).map(|at| start + at + END.len())
    {
        let is_element =
            matches!(svg[start + 9], b'>' | b' ' | b'\t' | b'\r' | b'\n') && svg[tag_end - 1] != b'/';
        let (keep_to, go_on_at) = if is_element { (start, end) } else { (tag_end, tag_end) };
        kept.extend(&svg[..keep_to]);
        svg = &svg[go_on_at..];
    }
    kept.extend(svg);
    kept
}

//! Design tools put XMP and RDF in an SVG's `<metadata>`, which is never drawn.

use memchr::memmem;

use crate::editor::Editor;

const START: &[u8] = b"<metadata";
const END: &[u8] = b"</metadata>";

/// The document in parts, each with whether it is such an element.
fn parts(mut svg: &[u8]) -> Vec<(&[u8], bool)> {
    let mut parts = Vec::new();
    while let Some(start) = memmem::find(svg, START)
        && let Some(tag_end) = memchr::memchr(b'>', &svg[start..]).map(|at| start + at)
    {
        let is_element = matches!(svg[start + START.len()], b'>' | b' ' | b'\t' | b'\r' | b'\n')
            && svg[tag_end - 1] != b'/';
        let end = if is_element {
            memmem::find(&svg[start..], END).map(|at| start + at + END.len())
        } else {
            Some(tag_end)
        };
        let Some(end) = end else { break };
        parts.extend([(&svg[..start], false), (&svg[start..end], is_element)]);
        svg = &svg[end..];
    }
    parts.push((svg, false));
    parts
}

pub(crate) fn rewrite(svg: &[u8]) -> Vec<u8> {
    parts(svg).into_iter().filter(|part| !part.1).flat_map(|part| part.0).copied().collect()
}

pub(crate) fn redact(editor: &mut Editor<'_>, svg: &[u8]) {
    parts(svg).into_iter().filter(|part| part.1).for_each(|part| editor.replace(part.0, &[], b' '));
}

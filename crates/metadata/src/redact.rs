//! Finds what is private in a file, wherever its format keeps it.

use fanlight_model::Format;

use crate::editor::Editor;
use crate::redaction::Redaction;
use crate::{boxes, gif, jpeg, png, svg, tiff, webp};

impl Redaction {
    /// A file that is cut short or damaged is redacted as far as it can be read.
    pub fn of(file: &[u8]) -> Redaction {
        let mut editor = Editor::new(file);
        match Format::sniff(file) {
            Some(Format::Jpeg) => jpeg::redact(&mut editor, file),
            Some(Format::Png) => png::redact(&mut editor, file),
            Some(Format::Gif) => gif::redact(&mut editor, file),
            Some(Format::Webp) => webp::redact(&mut editor, file),
            Some(Format::Avif | Format::Heic) => boxes::redact(&mut editor, file),
            Some(Format::Jxl) if file[0] == 0 => boxes::redact(&mut editor, file),
            Some(Format::Tiff) => tiff::redact(&mut editor, file),
            Some(Format::Svg) => svg::redact(&mut editor, file),
            _ => {}
        }
        editor.redaction
    }
}

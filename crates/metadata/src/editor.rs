//! What each format's parser writes its changes to.

use crate::redaction::Redaction;
use crate::tags::{EMPTY_EXIF, Tags};
use crate::xmp;

/// Notes the changes to one file. Every `part` must be a slice of that file.
pub(crate) struct Editor<'a> {
    file: &'a [u8],
    pub redaction: Redaction,
}

impl<'a> Editor<'a> {
    pub fn new(file: &'a [u8]) -> Editor<'a> {
        Editor { file, redaction: Redaction::default() }
    }

    pub fn replace(&mut self, part: &[u8], head: &[u8], fill: u8) {
        let head = &head[..head.len().min(part.len())];
        if !part.starts_with(head) || part[head.len()..].iter().any(|byte| *byte != fill) {
            let at = part.as_ptr().addr() - self.file.as_ptr().addr();
            self.redaction.add(at, part.len(), head, fill);
        }
    }

    pub fn zero(&mut self, part: &[u8]) {
        self.replace(part, &[], 0);
    }

    /// Writes the few tags that are kept over an EXIF block, whatever comes before its TIFF header.
    pub fn exif(&mut self, part: &[u8]) {
        let Some(exif) = from_tiff_header(part) else { return self.zero(part) };
        let tags = Tags::of_exif(exif);
        let upright = Tags { orientation: tags.orientation, ..Tags::default() };
        let fitting =
            [tags.to_exif(), upright.to_exif()].into_iter().flatten().find(|new| new.len() <= exif.len());
        self.replace(exif, fitting.as_deref().unwrap_or(EMPTY_EXIF), 0);
    }

    pub fn xmp(&mut self, packet: &[u8]) {
        xmp::private_parts(packet).into_iter().for_each(|part| self.replace(part, &[], b' '));
    }
}

fn from_tiff_header(exif: &[u8]) -> Option<&[u8]> {
    exif.windows(4).take(64).position(|bytes| bytes == b"MM\0*" || bytes == b"II*\0").map(|at| &exif[at..])
}

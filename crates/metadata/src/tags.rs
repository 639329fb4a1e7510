//! The only metadata that outlives an upload.

use exif::{In, Reader, Tag, Value};

use crate::rights::{Rights, text};
use crate::xmp;

/// A big-endian header and a directory with no entries.
pub(crate) const EMPTY_EXIF: &[u8] = b"MM\0*\0\0\0\x08\0\0\0\0\0\0";
const ORIENTATION: u16 = 0x0112;
const ARTIST: u16 = 0x013B;
const COPYRIGHT: u16 = 0x8298;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tags {
    /// 2 to 8; `None` is upright.
    pub orientation: Option<u8>,
    pub rights: Rights,
    /// An ICC profile, for a file that has none. It is never read from one.
    pub profile: Option<Vec<u8>>,
}

impl Tags {
    pub(crate) fn of_exif(exif: &[u8]) -> Tags {
        Tags::of(Reader::new().continue_on_error(true).read_raw(exif.to_vec()))
    }

    pub(crate) fn of(read: Result<exif::Exif, exif::Error>) -> Tags {
        let Ok(exif) = read.or_else(|error| error.distill_partial_result(drop)) else {
            return Tags::default();
        };
        let value = |tag| exif.get_field(tag, In::PRIMARY).map(|field| &field.value);
        let orientation =
            value(Tag::Orientation).and_then(|value| value.get_uint(0)).filter(|code| (2..=8).contains(code));
        let line = |tag| match value(tag) {
            Some(Value::Ascii(lines)) => lines.iter().find_map(|line| text(line)),
            _ => None,
        };
        let rights = Rights { notice: line(Tag::Copyright), creator: line(Tag::Artist), ..Rights::default() };
        Tags { orientation: orientation.map(|code| code as u8), rights, profile: None }
    }

    /// A TIFF structure with the orientation, the creator and the notice; `None` if there are none.
    pub fn to_exif(&self) -> Option<Vec<u8>> {
        const ASCII: u16 = 2;
        const SHORT: u16 = 3;
        let line = |tag, line: &Option<String>| {
            line.as_ref().map(|line| (tag, ASCII, line.len() + 1, [line.as_bytes(), &[0]].concat()))
        };
        let orientation = self.orientation.map(|code| (ORIENTATION, SHORT, 1, vec![0, code]));
        let entries: Vec<_> =
            [orientation, line(ARTIST, &self.rights.creator), line(COPYRIGHT, &self.rights.notice)]
                .into_iter()
                .flatten()
                .collect();
        let (mut exif, mut values) = ([&EMPTY_EXIF[..9], &[entries.len() as u8]].concat(), Vec::new());
        let values_at = EMPTY_EXIF.len() + 12 * entries.len();
        for (tag, kind, count, mut value) in entries {
            exif.extend(
                [tag, kind].into_iter().flat_map(u16::to_be_bytes).chain((count as u32).to_be_bytes()),
            );
            // A value of up to four bytes stands in place of its offset.
            if value.len() <= 4 {
                value.resize(4, 0);
                exif.append(&mut value);
            } else {
                values.resize(values.len().next_multiple_of(2), 0);
                exif.extend(((values_at + values.len()) as u32).to_be_bytes());
                values.append(&mut value);
            }
        }
        Some([exif, vec![0; 4], values].concat()).filter(|exif| exif != EMPTY_EXIF)
    }

    /// A packet with what EXIF has no tag for; `None` if there is nothing.
    pub fn to_xmp(&self) -> Option<Vec<u8>> {
        xmp::packet(&self.rights)
    }
}

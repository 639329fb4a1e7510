//! Who made a picture, and on what terms it may be used.

const MAX_TEXT_BYTES: usize = 250;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rights {
    pub notice: Option<String>,
    pub creator: Option<String>,
    /// A URL.
    pub licence: Option<String>,
    /// IPTC's digital source type, which says whether a camera or a model made the picture.
    pub source_type: Option<String>,
}

impl Rights {
    pub(crate) fn or(self, other: Rights) -> Rights {
        Rights {
            notice: self.notice.or(other.notice),
            creator: self.creator.or(other.creator),
            licence: self.licence.or(other.licence),
            source_type: self.source_type.or(other.source_type),
        }
    }
}

/// One short line. What is not UTF-8 is taken for Latin-1, as older tools wrote it.
pub(crate) fn text(bytes: &[u8]) -> Option<String> {
    let whole =
        str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), str::to_owned);
    let line = whole.replace(char::is_control, " ");
    let line = line.trim();
    Some(line[..line.floor_char_boundary(MAX_TEXT_BYTES)].to_owned()).filter(|line| !line.is_empty())
}

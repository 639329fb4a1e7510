//! Between a URL's path and an origin's key.
//!
//! A key is a decoded path. For an origin it keeps the escapes that servers tell from what they stand for: S3 reads
//! `+` as a space, Firebase has `%2F` within names, and a byte of Latin-1 has no other spelling.

use fanlight_model::SourceKey;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

const KEPT: [&str; 2] = ["%2F", "%2B"];
/// What browsers send as it is, less `;`, which would make some servers drop the rest of a name.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~')
    .remove(b'!')
    .remove(b'$')
    .remove(b'&')
    .remove(b'\'')
    .remove(b'(')
    .remove(b')')
    .remove(b'*')
    .remove(b'+')
    .remove(b',')
    .remove(b'=')
    .remove(b':')
    .remove(b'@');

/// The text, cut before each percent sign.
fn pieces(text: &str) -> impl Iterator<Item = &str> {
    let starts = [0].into_iter().chain(text.match_indices('%').map(|(at, _)| at));
    let ends = text.match_indices('%').map(|(at, _)| at).chain([text.len()]);
    starts.zip(ends).map(|(start, end)| &text[start..end])
}

pub fn key_of(path: &str) -> String {
    if !path.contains('%') {
        return path.into();
    }
    let mut bytes = Vec::new();
    for piece in pieces(path) {
        match KEPT.iter().find(|kept| piece.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(kept))) {
            Some(kept) => bytes.extend(kept.bytes().chain(piece[3..].bytes())),
            None => bytes.extend(percent_decode_str(piece)),
        }
    }
    let mut key = String::new();
    for chunk in bytes.utf8_chunks() {
        key += chunk.valid();
        key.extend(chunk.invalid().iter().map(|byte| format!("%{byte:02X}")));
    }
    key
}

/// The path as a page most likely has it.
pub fn path_of(key: &str) -> String {
    let has_other_bytes = percent_decode_str(key).decode_utf8().is_err();
    let mut path = String::new();
    for mut piece in pieces(key) {
        let is_high = piece.starts_with('%') && percent_decode_str(piece).next() >= Some(0x80);
        if KEPT.iter().any(|kept| piece.starts_with(kept)) || (has_other_bytes && is_high) {
            path.push('%');
            piece = &piece[1..];
        }
        path.extend(utf8_percent_encode(piece, ESCAPED));
    }
    path
}

/// Whether no server would read a path as a way out of its folder: by dots, by a backslash, by decoding twice,
/// or by taking overlong UTF-8 for one of those.
pub fn stays_below(path: &str) -> bool {
    let mut decoded = path.to_owned();
    for _ in 0..4 {
        let bytes: Vec<u8> = percent_decode_str(&decoded).collect();
        let is_overlong =
            bytes.windows(2).any(|pair| matches!(pair, [0xC0 | 0xC1, 0x80..=0xBF] | [0xE0 | 0xF0, 0x80]));
        if is_overlong || decoded.contains('\\') || SourceKey::new(&decoded).is_err() {
            return false;
        }
        decoded = String::from_utf8_lossy(&bytes).into_owned();
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_as_browsers_spell_it_comes_back_from_its_key() {
        let parts =
            ["a", "/", "+", "%2B", "%2F", "%20", "%E9", "%C3%A9", "(1)", ",", "@", "%3B", "%23", "%25x"];
        let mut random = fastrand::Rng::with_seed(23);
        for _ in 0..2000 {
            let path: String = (0..random.usize(1..8)).map(|_| parts[random.usize(..parts.len())]).collect();
            assert_eq!(path_of(&key_of(&path)), path);
            assert_eq!(key_of(&path.replace("%2F", "%2f").replace("%E9", "%e9")), key_of(&path));
        }
    }
}

//! Photoshop's resource blocks, and the IPTC records in one of them.

use crate::editor::Editor;
use crate::rights::{Rights, text};

const IPTC_RESOURCE: u16 = 0x0404;
/// A record's number and its field's.
type Field = (u8, u8);
const CREATOR: Field = (2, 80);
const NOTICE: Field = (2, 116);
/// Also the character set, the record's version and the credit line.
const PUBLIC: [Field; 5] = [CREATOR, NOTICE, (1, 90), (2, 0), (2, 110)];

/// Takes the first block off `rest`, and returns its number and its data.
fn next_resource<'a>(rest: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let &[b'8', b'B', b'I', b'M', high, low, name_len, ..] = *rest else { return None };
    let (len, after) = rest.get((usize::from(name_len) + 8) & !1..)?.split_first_chunk::<4>()?;
    let (data, after) = after.split_at_checked(u32::from_be_bytes(*len) as usize)?;
    *rest = after.get(data.len() % 2..).unwrap_or(after);
    Some((u16::from_be_bytes([high, low]), data))
}

fn next_field<'a>(rest: &mut &'a [u8]) -> Option<(Field, &'a [u8])> {
    let [0x1C, record, number, high @ 0..=0x7F, low, after @ ..] = *rest else { return None };
    let (value, after) = after.split_at_checked(u16::from_be_bytes([*high, *low]).into())?;
    *rest = after;
    Some(((*record, *number), value))
}

/// Whatever cannot be read is blanked too.
pub(crate) fn redact_resources(editor: &mut Editor<'_>, mut rest: &[u8]) {
    while let Some((number, data)) = next_resource(&mut rest) {
        if number == IPTC_RESOURCE { redact_fields(editor, data) } else { editor.zero(data) }
    }
    editor.zero(rest);
}

pub(crate) fn redact_fields(editor: &mut Editor<'_>, mut rest: &[u8]) {
    while let Some((field, value)) = next_field(&mut rest) {
        if !PUBLIC.contains(&field) {
            editor.zero(value);
        }
    }
    editor.zero(rest);
}

pub(crate) fn records_in(mut resources: &[u8]) -> Option<&[u8]> {
    std::iter::from_fn(|| next_resource(&mut resources))
        .find(|(number, _)| *number == IPTC_RESOURCE)
        .map(|(_, data)| data)
}

pub(crate) fn rights(records: &[u8]) -> Rights {
    let value = |wanted| {
        let mut rest = records;
        std::iter::from_fn(|| next_field(&mut rest))
            .find(|(field, _)| *field == wanted)
            .and_then(|(_, value)| text(value))
    };
    Rights { notice: value(NOTICE), creator: value(CREATOR), ..Rights::default() }
}

//! The blocks of a GIF.

const EXTENSION: u8 = 0x21;
const IMAGE: u8 = 0x2C;
const TRAILER: u8 = 0x3B;
const GRAPHIC_CONTROL: u8 = 0xF9;
const APPLICATION: u8 = 0xFF;
/// The loop count, under both its names, and the colour profile.
const NEEDED: [&[u8]; 3] = [b"\x0BNETSCAPE2.0", b"\x0BANIMEXTS1.0", b"\x0BICCRGBG1012"];

fn palette_len(flags: u8) -> usize {
    if flags & 0x80 == 0 { 0 } else { 3 << ((flags & 7) + 1) }
}

/// Where the chain of sub-blocks that begins at `at` ends.
fn end_of_data(bytes: &[u8], mut at: usize) -> usize {
    while let Some(&len @ 1..) = bytes.get(at) {
        at += 1 + usize::from(len);
    }
    (at + 1).min(bytes.len())
}

pub(super) fn rewrite(file: &[u8]) -> Option<Vec<u8>> {
    let (header, mut rest) = file.split_at_checked(13 + palette_len(*file.get(10)?))?;
    let mut kept = header.to_vec();
    loop {
        let (data_at, is_needed) = match *rest {
            [IMAGE, _, _, _, _, _, _, _, _, flags, ..] => (11 + palette_len(flags), true),
            [EXTENSION, APPLICATION, ref data @ ..] => (2, NEEDED.iter().any(|name| data.starts_with(name))),
            [EXTENSION, label, ..] => (2, label == GRAPHIC_CONTROL),
            _ => break,
        };
        let block = rest.split_off(..end_of_data(rest, data_at))?;
        kept.extend(block.iter().filter(|_| is_needed));
    }
    kept.extend(rest.first().map(|_| TRAILER));
    Some(kept)
}

//! The blocks of a GIF.

use crate::editor::Editor;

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

/// Each block with whether it is needed, the header first, and what follows the last one.
type Blocks<'a> = (Vec<(&'a [u8], bool)>, &'a [u8]);

fn blocks(file: &[u8]) -> Option<Blocks<'_>> {
    let (header, mut rest) = file.split_at_checked(13 + palette_len(*file.get(10)?))?;
    let mut blocks = vec![(header, true)];
    loop {
        let (data_at, is_needed) = match *rest {
            [IMAGE, _, _, _, _, _, _, _, _, flags, ..] => (11 + palette_len(flags), true),
            [EXTENSION, APPLICATION, ref data @ ..] => (2, NEEDED.iter().any(|name| data.starts_with(name))),
            [EXTENSION, label, ..] => (2, label == GRAPHIC_CONTROL),
            _ => return Some((blocks, rest)),
        };
        blocks.push((rest.split_off(..end_of_data(rest, data_at))?, is_needed));
    }
}

pub(crate) fn rewrite(file: &[u8]) -> Option<Vec<u8>> {
    let (blocks, rest) = blocks(file)?;
    let needed = blocks.into_iter().filter(|block| block.1).flat_map(|block| block.0).copied();
    Some(needed.chain(rest.first().map(|_| TRAILER)).collect())
}

/// The lengths of the sub-blocks stay, since decoders find the next block by them.
pub(crate) fn redact(editor: &mut Editor<'_>, file: &[u8]) {
    let Some((blocks, rest)) = blocks(file) else { return };
    for (block, _) in blocks.into_iter().filter(|block| !block.1) {
        let mut data = &block[2..];
        while let [len @ 1..=255, after @ ..] = data {
            let sub_block;
            (sub_block, data) = after.split_at(usize::from(*len).min(after.len()));
            editor.zero(sub_block);
        }
    }
    if let [TRAILER, after @ ..] = rest {
        editor.zero(after);
    }
}

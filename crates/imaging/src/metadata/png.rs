//! The chunks of a PNG.

const SIGNATURE_LEN: usize = 8;
/// The optional chunks that bear on how the image is shown.
const NEEDED: [&[u8]; 14] = [
    b"tRNS", b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"mDCV", b"cLLI", b"sBIT", b"bKGD", b"pHYs",
    b"acTL", b"fcTL", b"fdAT",
];

pub(super) fn rewrite(file: &[u8], exif: Option<&[u8]>) -> Vec<u8> {
    let (signature, mut rest) = file.split_at(SIGNATURE_LEN);
    let mut kept = signature.to_vec();
    while let [a, b, c, d, first_letter, _, _, _, ..] = *rest {
        let (chunk, after) =
            rest.split_at((u32::from_be_bytes([a, b, c, d]) as usize).saturating_add(12).min(rest.len()));
        let kind = &chunk[4..8];
        if first_letter.is_ascii_uppercase() || NEEDED.contains(&kind) {
            kept.extend(chunk);
        }
        if let Some(exif) = exif.filter(|_| kind == b"IHDR") {
            let named = [b"eXIf", exif].concat();
            kept.extend(
                [
                    &(exif.len() as u32).to_be_bytes(),
                    named.as_slice(),
                    &crc32fast::hash(&named).to_be_bytes(),
                ]
                .concat(),
            );
        }
        rest = if kind == b"IEND" { &[] } else { after };
    }
    kept
}

//! An image's one SVG: traced from a logo, or the source itself.

mod flatten;
mod trace;

use std::io::{Read, Write};

use fanlight_model::{Digest, Encoding, Format, Mask, Matrix, Recipe, Slot, Variant};

pub(crate) use self::flatten::Inks;
use crate::encode::candidate::Candidate;
use crate::encode::codec::Encoded;
use crate::failure::contain;
use crate::pixels::Pixels;
use crate::read::svg::{parse, render};
use crate::shape::resize::Resized;
use crate::verify::region::Subject;
use crate::verify::score::Reference;
use crate::work::Tally;

/// How far a curve may stray from the outline, in source pixels. The first that passes is the smallest.
const TOLERANCES: [f64; 4] = [0.6, 0.3, 0.15, 0.07];

/// The smallest tracing of `source` that reaches the floor at every size, since one SVG answers them all.
pub(crate) fn traced(
    source: &Pixels,
    inks: &Inks,
    resized: &Resized,
    recipe: &Recipe,
    tally: &Tally,
) -> Option<Candidate> {
    let band = recipe.band(false);
    let flat = contain(|| inks.flatten(source)).ok()?;
    let references: Vec<Reference> =
        resized.values().map(|pixels| Reference::new(pixels, recipe.scorer)).collect();
    TOLERANCES.into_iter().zip(1..).find_map(|(tolerance, attempts)| {
        tally.encode(attempts > 1);
        let (svg, score) = contain(|| {
            let svg = trace::svg(&flat, source.size(), tolerance)?;
            let tree = parse(&svg)?;
            let score = |reference: &Reference| {
                reference.judge(&render(&tree, reference.pixels.size())?, band, Subject::Tracing)
            };
            let worst = references
                .iter()
                .try_fold(f64::INFINITY, |worst, reference| Ok(worst.min(score(reference)?)))?;
            Ok((svg, worst))
        })
        .ok()?;
        let file = Encoded { bytes: svg, method: format!("traced in {} colours", inks.count()) };
        let mut candidate =
            Candidate::new(Format::Svg, source.size(), band.target, file, Some(score), attempts);
        candidate.variant.file = "traced.svg".into();
        (score >= band.floor).then_some(candidate)
    })
}

fn compress(svg: &[u8], encoding: Encoding) -> std::io::Result<Vec<u8>> {
    match encoding {
        Encoding::Identity => Ok(svg.to_vec()),
        Encoding::Gzip => {
            let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
            gzip.write_all(svg).and_then(|()| gzip.finish())
        }
        Encoding::Brotli => {
            // The best level takes seconds for each megabyte.
            let mut brotli =
                brotli::CompressorWriter::new(Vec::new(), 4096, if svg.len() < 2 << 20 { 11 } else { 6 }, 22);
            brotli.write_all(svg).map(|()| brotli.into_inner())
        }
    }
}

/// The packed bytes, if they unpack to the SVG.
fn packed(svg: &[u8], encoding: Encoding) -> Option<Vec<u8>> {
    let (packed, mut unpacked) = (compress(svg, encoding).ok()?, Vec::new());
    let read = match encoding {
        Encoding::Identity => return Some(packed),
        Encoding::Gzip => flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut unpacked),
        Encoding::Brotli => brotli::Decompressor::new(&packed[..], 4096).read_to_end(&mut unpacked),
    };
    (read.is_ok() && unpacked == svg).then_some(packed)
}

/// Adds the SVG, in each encoding in which it is smaller than some slot's answer. Returns the new files.
pub(crate) fn add(
    matrix: &mut Matrix,
    svg: &Candidate,
    source_bytes: u64,
    with_identity: bool,
) -> Vec<(String, Vec<u8>)> {
    let answer_bytes = |mask| matrix.variant(mask).map_or(source_bytes, |variant| variant.bytes);
    let largest_answer = matrix.filled().iter().map(answer_bytes).max().unwrap_or(0);
    let encoded =
        Encoding::ALL.into_iter().filter_map(|encoding| Some((encoding, packed(&svg.bytes, encoding)?)));
    let wins = |bytes: &Vec<u8>| (bytes.len() as u64) < largest_answer;
    let mut encoded: Vec<_> = encoded.collect();
    let any_wins = encoded.iter().any(|(_, bytes)| wins(bytes));
    encoded.retain(
        |(encoding, bytes)| {
            if with_identity { any_wins } else { *encoding != Encoding::Identity && wins(bytes) }
        },
    );
    let store = |(encoding, bytes): (Encoding, Vec<u8>)| {
        let file = format!("{}{}", svg.variant.file, ["", ".gz", ".br"][encoding as usize]);
        matrix.slots.push(Slot { mask: Mask::svg(encoding), variant: Some(matrix.variants.len()) });
        matrix.variants.push(Variant {
            file: file.clone(),
            bytes: bytes.len() as u64,
            hash: Digest::of(&bytes),
            encoding,
            ..svg.variant.clone()
        });
        (file, bytes)
    };
    let files = encoded.into_iter().map(store).collect();
    matrix.slots.sort_by_key(|slot| slot.mask);
    files
}

//! Animated WebP for the clients that name it. Others keep the source.

use fanlight_model::{Band, Family, Format};

use crate::Request;
use crate::candidate::{Candidate, Verdict};
use crate::codec::{self, Encoded};
use crate::failure::{Failure, contain};
use crate::metadata::{self, Tags};
use crate::pixels::{Pixels, Size, area};
use crate::plan::{Cell, Order, Plan};
use crate::production::search_verdict;
use crate::schedule::{self, Limits, Task};
use crate::score::{Reference, is_scorable};
use crate::search::Search;
use crate::source::Animation;
use crate::work::Tally;
use crate::{predict, resize};

/// For each pixel of each frame: resized, decoded again, and in libwebp's hands.
const BYTES_PER_PIXEL: u64 = 14;

struct Maker<'a> {
    request: &'a Request<'a>,
    plan: &'a Plan<'a>,
    animation: &'a Animation,
    tags: &'a Tags,
    tally: &'a Tally,
}

/// The verdicts, and the first frame at each size.
pub(crate) fn run(
    request: &Request,
    plan: &Plan,
    animation: &Animation,
    tags: &Tags,
    tally: &Tally,
) -> (Vec<(Cell, Verdict)>, resize::Renditions) {
    let sizes: Vec<Size> = plan.sizes().into_iter().collect();
    let pixels = |size| area(size) * animation.frames.len() as u64;
    let tasks: Vec<Task> = sizes
        .iter()
        .map(|size| Task { after: Vec::new(), bytes: pixels(*size) * BYTES_PER_PIXEL, cost: pixels(*size) })
        .collect();
    let limits =
        Limits { threads: request.threads, bytes: request.memory_budget, deadline: request.deadline };
    let maker = Maker { request, plan, animation, tags, tally };
    let (verdicts, firsts): (Vec<_>, Vec<_>) =
        schedule::run(&tasks, limits, |index, _| maker.at_size(sizes[index])).into_iter().flatten().unzip();
    (
        verdicts.into_iter().flatten().collect(),
        firsts.into_iter().flatten().map(|first| (first.size(), first)).collect(),
    )
}

impl Maker<'_> {
    fn at_size(&self, size: Size) -> (Vec<(Cell, Verdict)>, Option<Pixels>) {
        let frames = self.resized(size);
        let mut has_lossless = false;
        let mut decide = |order: &Order| match order.cell.family {
            Family::Original => Err("only WebP keeps an animation".to_owned()),
            Family::Avif if self.plan.covers(Cell { family: Family::Webp, ..order.cell }) => {
                Err("only WebP keeps an animation".to_owned())
            }
            _ => {
                let frames = frames.as_ref().map_err(ToString::to_string)?;
                // The gates hand the first cell's lossless file on to the Save-Data cell.
                let lossless =
                    (!std::mem::replace(&mut has_lossless, true)).then(|| self.lossless(size, frames));
                let lossy = is_scorable(size).then(|| self.lossy(order, frames));
                Candidate::smallest(lossless.into_iter().chain(lossy))
            }
        };
        let verdicts = self
            .plan
            .orders
            .iter()
            .filter(|order| order.cell.size == size)
            .map(|order| (order.cell, decide(order)))
            .collect();
        (verdicts, frames.ok().and_then(|frames| Some(frames.into_iter().next()?.0)))
    }

    fn resized(&self, size: Size) -> Result<Vec<(Pixels, u32)>, Failure> {
        if size == self.plan.source_size {
            return Ok(self.animation.frames.clone());
        }
        self.tally.resize();
        self.animation
            .frames
            .iter()
            .map(|(pixels, millis)| Ok((resize::scale(pixels, size, self.request.recipe.filter)?, *millis)))
            .collect()
    }

    fn encode(&self, frames: &[(Pixels, u32)], quality: Option<f64>) -> Result<Encoded, Failure> {
        let file = contain(|| {
            codec::encode_animation(frames, self.animation.plays, quality, self.request.recipe.effort)
        })?;
        Ok(Encoded { bytes: metadata::tagged(file.bytes, self.tags), ..file })
    }

    fn lossless(&self, size: Size, frames: &[(Pixels, u32)]) -> Verdict {
        self.tally.encode(false);
        let file =
            self.encode(frames, None).map_err(|failure| format!("the WebP encoder failed: {failure}"))?;
        Ok(Candidate::lossless(Format::Webp, size, file))
    }

    fn lossy(&self, order: &Order, frames: &[(Pixels, u32)]) -> Verdict {
        let search = Search::new(&predict::LIBWEBP, order.band, self.request);
        let mut encodes = 0;
        // The worst frame counts, so it starts above what a typical still needs.
        let findings = search.run(search.scale.typical_quality(order.band.ceiling), |quality| {
            self.tally.encode(encodes > 0);
            encodes += 1;
            let file = self.encode(frames, Some(quality))?;
            let score = contain(|| self.worst_score(frames, &file.bytes, order.band))?;
            Ok((file, score))
        });
        search_verdict(Format::Webp, order, findings)
    }

    /// Compares what is on screen as each frame begins: the encoder joins frames that look the same.
    fn worst_score(&self, frames: &[(Pixels, u32)], file: &[u8], band: Band) -> Result<f64, Failure> {
        let mut decoded = codec::decode_animation(file)?.into_iter();
        let (mut shown, mut shown_until) =
            decoded.next().ok_or_else(|| Failure::new("its output has no frames"))?;
        let (mut now, mut worst) = (0, f64::INFINITY);
        for (frame, millis) in frames {
            if now >= shown_until
                && let Some((next, time)) = decoded.next()
            {
                (shown, shown_until) = (next, shown_until + time);
            }
            worst = worst.min(Reference::new(frame, self.request.recipe.scorer).judge(&shown, band)?);
            now += millis;
        }
        Ok(worst)
    }
}

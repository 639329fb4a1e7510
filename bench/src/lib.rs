//! What the benchmarks share.
#![forbid(unsafe_code)]

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use fanlight_model::Format;

/// The images in a folder, by name.
pub fn images_in(folder: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let mut images = entries.map(|entry| Ok(entry?.path())).collect::<anyhow::Result<Vec<_>>>()?;
    images.retain(|path| Format::is_image_name(&path.to_string_lossy()));
    images.sort();
    ensure!(!images.is_empty(), "{} has no images", folder.display());
    Ok(images)
}

/// Two files of one picture, each as its score and its size.
#[derive(Clone, Copy)]
pub struct Curve(pub [(f64, f64); 2]);

impl Curve {
    /// Sizes grow about exponentially with the score.
    pub fn bytes_at(self, score: f64) -> f64 {
        let [(score_a, bytes_a), (score_b, bytes_b)] = self.0;
        bytes_a * (bytes_b / bytes_a).powf((score - score_a) / (score_b - score_a))
    }

    /// The ratio of sizes in the middle of the scores that both curves cover, or of the gap between them.
    pub fn ratio_to(self, other: Curve) -> f64 {
        let ends = |Curve([a, b]): Curve| (a.0.min(b.0), a.0.max(b.0));
        let (ours, theirs) = (ends(self), ends(other));
        let score = ours.0.max(theirs.0).midpoint(ours.1.min(theirs.1));
        self.bytes_at(score) / other.bytes_at(score)
    }
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.into_iter().fold((0.0, 0.0), |(sum, count), value| (sum + value.ln(), count + 1.0));
    (sum / count).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn curves_are_compared_at_one_score() {
        let ours = Curve([(70.0, 400.0), (50.0, 100.0)]);
        assert_eq!(ours.bytes_at(60.0), 200.0);
        assert!((ours.ratio_to(Curve([(80.0, 1600.0), (60.0, 400.0)])) - 0.5).abs() < 1e-9);
    }
}

//! One photo through one optimiser: what it cost, and what came out.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};
use fanlight_bench::Curve;
use fanlight_imaging::{Request, lab, transcode};
use fanlight_model::{Family, Format, Manifest, Mask, Recipe};
use serde::Deserialize;
use serde_json::Value;

use crate::{Cli, FORMATS};

const TARGETS: [u8; 2] = [70, 55];

#[derive(Default, Deserialize)]
pub struct Usage {
    pub cpu: f64,
    pub wall: f64,
    pub peak: f64,
}

#[derive(Default)]
pub struct Run {
    photo: PathBuf,
    folder: PathBuf,
    /// Fanlight's; sharp has none.
    recipe: Option<Recipe>,
    pub usage: Usage,
    pub encodes: u32,
    pub attempts: Vec<u32>,
    /// The target and the score of each lossy file.
    pub shipped: Vec<(u8, f64)>,
    /// For each format and width.
    pub curves: BTreeMap<(Format, u32), Curve>,
}

fn read_json<T: serde::de::DeserializeOwned>(path: &Path) -> anyhow::Result<T> {
    Ok(serde_json::from_slice(&fs::read(path).with_context(|| path.display().to_string())?)?)
}

/// Runs the command unless its result can be reused.
fn measure(
    cli: &Cli,
    photo: &Path,
    folder: PathBuf,
    command: impl FnOnce(&Path) -> anyhow::Result<Command>,
) -> anyhow::Result<Run> {
    if !(cli.reuse && folder.join("usage.json").exists()) {
        if folder.exists() {
            fs::remove_dir_all(&folder)?;
        }
        fs::create_dir_all(&folder)?;
        let mut command = command(&folder)?;
        ensure!(command.status().with_context(|| format!("{command:?}"))?.success(), "{command:?} failed");
    }
    Ok(Run { photo: photo.into(), usage: read_json(&folder.join("usage.json"))?, folder, ..Run::default() })
}

pub fn sharp(cli: &Cli, photo: &Path, effort: u8) -> anyhow::Result<Run> {
    measure(
        cli,
        photo,
        cli.work.join(format!("sharp-{effort}")).join(photo.file_name().unwrap_or_default()),
        |folder| {
            let mut node = Command::new("node");
            node.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/sharp.mjs"))
                .args([&cli.modules, photo, folder])
                .arg(effort.to_string());
            node.env("UV_THREADPOOL_SIZE", "2");
            Ok(node)
        },
    )
}

pub fn fanlight(cli: &Cli, photo: &Path, effort: &str, threads: u8) -> anyhow::Result<Run> {
    let out = cli.work.join(format!("fanlight-{effort}-{threads}"));
    let mut run = measure(cli, photo, out.join(photo.file_name().unwrap_or_default()), |folder| {
        // GNU time counts the encoder process too. JSON has no sums, so the two CPU times are added below.
        let mut time = Command::new("time");
        time.args(["--format", r#"{"cpu": %U, "system": %S, "wall": %e, "peak": %M}"#, "--output"])
            .arg(folder.join("usage.json"));
        time.arg(std::env::current_exe()?.with_file_name("fanlight"))
            .arg("optimize")
            .arg(photo)
            .arg("--out")
            .arg(&out);
        time.args(["--json", "--effort", effort, "--threads", &threads.to_string()])
            .stdout(fs::File::create(folder.join("report.json"))?);
        Ok(time)
    })?;
    run.usage.cpu +=
        read_json::<Value>(&run.folder.join("usage.json"))?["system"].as_f64().context("no system time")?;
    run.usage.peak *= 1024.0;
    run.encodes = read_json::<Value>(&run.folder.join("report.json"))?[0]["encodes"]
        .as_u64()
        .context("no encodes")? as u32;
    run.recipe.insert(Recipe::default()).effort = serde_json::from_value(effort.into())?;
    Ok(run)
}

impl Run {
    pub fn score(&mut self) -> anyhow::Result<()> {
        match self.recipe.clone() {
            Some(recipe) => self.read_manifest(&recipe),
            None => self.score_files(),
        }
    }

    /// Against sharp's own resized pixels, with Fanlight's scorer.
    fn score_files(&mut self) -> anyhow::Result<()> {
        let names = self.folder.read_dir()?.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
        let widths: BTreeSet<u32> = names
            .filter_map(|name| name.strip_prefix("reference-")?.strip_suffix(".png")?.parse().ok())
            .collect();
        for width in widths {
            let read = |name: String| fs::read(self.folder.join(name));
            let names = FORMATS
                .into_iter()
                .flat_map(|format| TARGETS.map(|target| format!("{width}-{target}.{}", format.extension())));
            let files: Vec<Vec<u8>> = names.map(read).collect::<Result<_, _>>()?;
            let scores =
                lab::scores(&read(format!("reference-{width}.png"))?, &files).map_err(anyhow::Error::msg)?;
            self.shipped.extend(TARGETS.into_iter().cycle().zip(scores.iter().copied()));
            for (index, format) in FORMATS.into_iter().enumerate() {
                self.curves.insert(
                    (format, width),
                    Curve([2 * index, 2 * index + 1].map(|at| (scores[at], files[at].len() as f64))),
                );
            }
        }
        Ok(())
    }

    /// A format that lost a slot is made again on its own: counting only its wins would flatter it.
    fn read_manifest(&mut self, recipe: &Recipe) -> anyhow::Result<()> {
        let matrix = Manifest::from_json(&fs::read(self.folder.join("manifest.json"))?)?.matrix;
        for variant in &matrix.variants {
            self.shipped.extend(variant.score.map(|score| (variant.target, score)));
            self.attempts.extend(variant.score.map(|_| variant.attempts));
        }
        let source = fs::read(&self.photo)?;
        for (family, format) in Family::RASTER.into_iter().zip([Format::Jpeg, Format::Webp, Format::Avif]) {
            let mut request = Request::new(&source, recipe);
            (request.wanted, request.threads) =
                (Mask::raster_slots().filter(|mask| mask.family() == family).collect(), 1);
            let has_lost = matrix.losses.iter().any(|loss| loss.mask.family() == family);
            let variants =
                if has_lost { transcode(&request)?.matrix.variants } else { matrix.variants.clone() };
            for width in matrix.widths.into_iter().flatten() {
                let point = |target| {
                    let variant = variants.iter().find(|variant| {
                        (variant.format, variant.width, variant.target) == (format, width, target)
                    })?;
                    Some((variant.score?, variant.bytes as f64))
                };
                self.curves.extend(
                    point(TARGETS[0])
                        .zip(point(TARGETS[1]))
                        .map(|points| ((format, width), Curve(points.into()))),
                );
            }
        }
        Ok(())
    }
}

//! The whole matrix for each photo of a folder, against sharp. `bench/fan-out` runs it.

mod plot;
mod runs;

use std::path::PathBuf;

use clap::Parser;
use fanlight_bench::{geometric_mean, images_in};
use fanlight_model::{Format, Recipe};
use rayon::prelude::*;

use crate::runs::Run;

const FORMATS: [Format; 3] = [Format::Avif, Format::Webp, Format::Jpeg];

#[derive(Parser)]
pub struct Cli {
    photos: PathBuf,
    /// Where outputs go
    #[arg(long)]
    work: PathBuf,
    /// The node_modules folder that has sharp
    #[arg(long)]
    modules: PathBuf,
    /// Take the runs that are in the work folder already, instead of repeating them
    #[arg(long)]
    reuse: bool,
    /// Fanlight's efforts. The first also runs on one thread
    #[arg(long, value_delimiter = ',', default_value = "balanced")]
    efforts: Vec<String>,
    /// sharp's AVIF efforts. Ratios are to the first
    #[arg(long, value_delimiter = ',', default_value = "4,3")]
    peer_efforts: Vec<u8>,
    /// Write a plot of bytes against score to this SVG file
    #[arg(long)]
    plot: Option<PathBuf>,
}

fn main() -> anyhow::Result<()> {
    let cli = Cli::parse();
    let photos = images_in(&cli.photos)?;
    let peers = cli.peer_efforts.iter().map(|effort| format!("sharp, effort {effort}"));
    let names = peers.chain(cli.efforts.iter().map(|effort| format!("Fanlight, {effort}")));
    let mut sides: Vec<(String, Vec<Run>)> = names.map(|name| (name, Vec::new())).collect();
    let mut walls = [0.0; 2];
    // All the runs of a photo follow each other, since a shared machine's speed drifts.
    for (index, photo) in photos.iter().enumerate() {
        let (theirs, ours) = sides.split_at_mut(cli.peer_efforts.len());
        for ((_, runs), effort) in theirs.iter_mut().zip(&cli.peer_efforts) {
            runs.push(runs::sharp(&cli, photo, *effort)?);
        }
        walls[0] += runs::fanlight(&cli, photo, &cli.efforts[0], 1)?.usage.wall;
        for ((_, runs), effort) in ours.iter_mut().zip(&cli.efforts) {
            runs.push(runs::fanlight(&cli, photo, effort, 2)?);
        }
        walls[1] += ours[0].1[index].usage.wall;
    }
    // Only now, so that scoring disturbs no timing.
    sides.par_iter_mut().flat_map(|(_, runs)| runs).try_for_each(Run::score)?;

    println!("{} photos; means for each photo, and ratios to {}\n", photos.len(), sides[0].0);
    println!(
        "| | CPU s | ratio | Wall s | Peak MB | In band | Under the floor | AVIF bytes | WebP bytes | JPEG bytes |\n|---|---|---|---|---|---|---|---|---|---|"
    );
    sides.iter().for_each(|(name, runs)| println!("| {name} | {} |", cells(runs, &sides[0].1).join(" | ")));
    for (name, runs) in &sides[cli.peer_efforts.len()..] {
        let attempts: Vec<u32> = runs.iter().flat_map(|run| &run.attempts).copied().collect();
        let (kept, all) =
            (attempts.iter().sum::<u32>() as f64, runs.iter().map(|run| run.encodes).sum::<u32>() as f64);
        let count = attempts.len() as f64;
        println!(
            "\n{name}: {:.2} encodes for each of {count} lossy variants; {:.2} counting those for formats that lost",
            kept / count,
            all / count
        );
    }
    println!("\nWall time on 2 threads over 1: {:.3}", walls[1] / walls[0]);
    if let Some(path) = &cli.plot {
        std::fs::write(path, plot::svg(&sides[cli.peer_efforts.len()], &sides[0]))?;
    }
    Ok(())
}

fn cells(runs: &[Run], peer: &[Run]) -> Vec<String> {
    let mean =
        |runs: &[Run], measure: fn(&Run) -> f64| runs.iter().map(measure).sum::<f64>() / runs.len() as f64;
    let cpu = mean(runs, |run| run.usage.cpu);
    let scores: Vec<_> = runs
        .iter()
        .flat_map(|run| &run.shipped)
        .map(|(target, score)| (Recipe::default().band(*target != 70), *score))
        .collect();
    let share = |count: usize| format!("{:.1}%", 100.0 * count as f64 / scores.len() as f64);
    let mut cells = vec![
        format!("{cpu:.1}"),
        format!("{:.2}", cpu / mean(peer, |run| run.usage.cpu)),
        format!("{:.1}", mean(runs, |run| run.usage.wall)),
        format!("{:.0}", mean(runs, |run| run.usage.peak) / 1e6),
        share(scores.iter().filter(|(band, score)| band.contains(*score)).count()),
        share(scores.iter().filter(|(band, score)| *score < band.floor).count()),
    ];
    cells.extend(FORMATS.map(|format| {
        let pairs = runs.iter().zip(peer).flat_map(|(ours, theirs)| {
            ours.curves
                .iter()
                .filter_map(move |(cell, curve)| Some((cell.0, *curve, *theirs.curves.get(cell)?)))
        });
        format!(
            "{:.3}",
            geometric_mean(
                pairs.filter(|pair| pair.0 == format).map(|(_, ours, theirs)| ours.ratio_to(theirs))
            )
        )
    }));
    cells
}

//! `fanlight samples`: a few pictures that are drawn from formulas, so that there is something to serve.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Context;
use image::codecs::jpeg::JpegEncoder;
use image::codecs::png::PngEncoder;
use image::{DynamicImage, Rgb, RgbImage, Rgba, RgbaImage, imageops};

type Colour = [f32; 3];

/// Never overwrites a file.
pub fn write(folder: &Path) -> anyhow::Result<()> {
    let dusk = [[38.0, 52.0, 110.0], [255.0, 168.0, 104.0], [24.0, 22.0, 48.0]];
    let noon = [[52.0, 124.0, 214.0], [214.0, 232.0, 244.0], [28.0, 66.0, 44.0]];
    let samples: [(&str, DynamicImage); 4] = [
        ("lake at dusk.jpg", landscape(1800, 1100, dusk, 3.0).into()),
        ("valley.jpg", landscape(1200, 900, noon, 11.0).into()),
        ("chart.png", chart().into()),
        ("logo.png", logo().into()),
    ];
    for (name, picture) in samples {
        let path = folder.join(name);
        let save = || {
            std::fs::create_dir_all(folder)?;
            let mut file = BufWriter::new(File::create_new(&path)?);
            if name.ends_with(".jpg") {
                picture.write_with_encoder(JpegEncoder::new_with_quality(&mut file, 92))?;
            } else {
                picture.write_with_encoder(PngEncoder::new(&mut file))?;
            }
            anyhow::Ok(file.flush()?)
        };
        save().with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn mix(from: Colour, to: Colour, share: f32) -> Colour {
    std::array::from_fn(|channel| from[channel] + (to[channel] - from[channel]) * share.clamp(0.0, 1.0))
}

/// Smooth noise from 0 to 1, with detail at six scales.
fn noise(x: f32, y: f32) -> f32 {
    let corner = |x: f32, y: f32| {
        fastrand::Rng::with_seed((x as i64 * 73_856_093 + y as i64 * 19_349_663) as u64).f32()
    };
    let octave = |x: f32, y: f32| {
        let ease = |at: f32| (at - at.floor()).powi(2) * (3.0 - 2.0 * (at - at.floor()));
        let row = |y| corner(x.floor(), y) + (corner(x.floor() + 1.0, y) - corner(x.floor(), y)) * ease(x);
        row(y.floor()) + (row(y.floor() + 1.0) - row(y.floor())) * ease(y)
    };
    [1.0, 2.0, 4.0, 8.0, 16.0, 32.0]
        .into_iter()
        .map(|scale| octave(x * scale, y * scale) / (2.0 * scale))
        .sum()
}

/// Ridges under a cloudy sky, mirrored in rippled water.
fn landscape(width: u32, height: u32, [zenith, haze, rock]: [Colour; 3], seed: f32) -> RgbImage {
    const SHORE: f32 = 0.68;
    let above_water = |x: f32, y: f32| {
        let ridge = |layer: f32| {
            0.16 + 0.105 * layer
                + 0.3 * noise(x * (2.0 + layer * 0.6) + seed, layer * 7.0) * (1.0 - 0.13 * layer)
        };
        match [3.0, 2.0, 1.0, 0.0].into_iter().find(|layer| y > ridge(*layer)) {
            Some(layer) => mix(
                haze,
                rock,
                0.2 + 0.17 * layer + 0.4 * noise(x * 30.0 + seed, y * 40.0) - (y - ridge(layer)),
            ),
            None => mix(
                mix(zenith, haze, y * 2.6),
                [255.0, 244.0, 232.0],
                (noise(x * 3.0 + seed, y * 12.0) - 0.52) * 2.4,
            ),
        }
    };
    RgbImage::from_fn(width, height, |x, y| {
        let (x, y) = (x as f32 / height as f32, y as f32 / height as f32);
        let colour = if y < SHORE {
            above_water(x, y)
        } else {
            let ripple = (noise(x * 9.0, y * 110.0) - 0.5) * (y - SHORE) * 0.5;
            mix(above_water(x + ripple * 0.3, SHORE - (y - SHORE) * 1.5 + ripple), zenith, 0.3)
        };
        Rgb(colour.map(|channel| channel as u8))
    })
}

fn chart() -> RgbImage {
    RgbImage::from_fn(1200, 700, |x, y| {
        let (bar, within) = (x.wrapping_sub(80) / 44, x.wrapping_sub(80) % 44);
        let top = 600.0 - 14.0 * bar as f32 - 260.0 * noise(bar as f32 * 0.7, 5.0);
        Rgb(match y {
            640..642 if (60..1150).contains(&x) => [51, 65, 85],
            ..640 if bar < 24 && within < 30 && y as f32 > top => {
                [[13, 148, 136], [245, 158, 11]][bar as usize % 2]
            }
            ..640 if y % 80 == 0 && (60..1150).contains(&x) => [226, 232, 240],
            _ => [255, 255, 255],
        })
    })
}

/// A fanlight window on a transparent ground.
fn logo() -> RgbaImage {
    let large = RgbaImage::from_fn(2400, 1400, |x, y| {
        let (x, y) = (x as f32 - 1200.0, 1250.0 - y as f32);
        let (radius, angle) = ((x * x + y * y).sqrt(), y.atan2(x) / std::f32::consts::PI * 5.0);
        let from_bar = (angle - angle.round()).abs() * radius * std::f32::consts::PI / 5.0;
        match radius {
            ..300.0 if y > 24.0 => Rgba([234, 88, 12, 255]),
            350.0..1100.0 if y > 0.0 && from_bar > 24.0 => Rgba([245, 158, 11, 255]),
            _ => Rgba([245, 158, 11, 0]),
        }
    });
    imageops::resize(&large, 600, 350, imageops::FilterType::Triangle)
}

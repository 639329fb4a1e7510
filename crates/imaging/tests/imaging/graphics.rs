//! Screenshots, illustrations and logos get the encoders that suit them.

use std::io::Read;

use fanlight_model::{Encoding, Format, Mask, Recipe};
use image::{Rgb, RgbImage};

use crate::answers::{assert_scores_are_true, assert_sound, file, mask, run, slots, small_recipe};
use crate::pictures;

/// Lines of red and blue glyphs on white.
fn page(width: u32, height: u32) -> RgbImage {
    RgbImage::from_fn(width, height, |x, y| {
        let glyph =
            fastrand::Rng::with_seed(fastrand::Rng::with_seed((x / 8 * 77 + y / 16).into()).u64(..6)).u64(..);
        let is_ink = x % 8 < 6 && y % 16 < 8 && glyph >> (x % 8 + y % 16 * 6) & 1 == 1;
        Rgb(if is_ink { [[220, 0, 0], [0, 0, 220]][(y / 16 % 2) as usize] } else { [255; 3] })
    })
}

#[test]
fn a_screenshot_gets_lossless_webp_at_its_own_size_and_a_verified_palette_when_resized() {
    let (source, recipe) = (pictures::png(page(700, 440)), Recipe::default());
    let output = run(&source, &recipe, |request| request.wanted = slots(&[0x00, 0x09]));
    assert_eq!(output.picture.content.as_deref(), Some("screenshot"));
    assert_eq!(output.matrix.variant(mask(0x09)).unwrap().file, "700-100.webp");
    assert!(output.matrix.variant(mask(0x00)).unwrap().method.starts_with("palette of"));
    assert_scores_are_true(&output);
}

#[test]
fn coloured_text_in_a_jpeg_keeps_its_chroma() {
    let source =
        pictures::jpeg_at(&image::imageops::resize(&page(64, 48), 192, 144, image::imageops::Nearest), 100);
    let output = run(&source, &Recipe::default(), |request| request.wanted = slots(&[0x08]));
    assert!(output.matrix.variant(mask(0x08)).unwrap().method.ends_with("4:4:4"));
}

#[test]
fn a_logo_gets_one_svg_in_three_encodings() {
    let (source, recipe) = (pictures::png(pictures::logo(256)), Recipe::default());
    let output = run(&source, &recipe, |_| ());
    assert_sound(&output, &source, &recipe);
    let [plain, gzip, brotli] =
        Encoding::ALL.map(|encoding| output.matrix.variant(Mask::svg(encoding)).unwrap());
    assert!(plain.score.unwrap() >= 67.0 && brotli.bytes < output.matrix.variant(mask(0x08)).unwrap().bytes);
    let svg = str::from_utf8(file(&output, plain)).unwrap();
    assert!(svg.contains(r#"width="256" height="256""#), "{svg}");
    let readers: [Box<dyn Read>; 2] = [
        Box::new(flate2::read::GzDecoder::new(file(&output, gzip))),
        Box::new(brotli::Decompressor::new(file(&output, brotli), 4096)),
    ];
    assert!(readers.into_iter().all(|reader| std::io::read_to_string(reader).unwrap() == svg));
}

#[test]
fn a_photo_is_not_traced_and_nor_is_a_logo_when_the_setting_is_off() {
    let mut off = small_recipe();
    off.trace_svg = false;
    let sources =
        [(pictures::png(pictures::photo(96, 96)), small_recipe()), (pictures::png(pictures::logo(96)), off)];
    for (source, recipe) in sources {
        assert!(
            run(&source, &recipe, |_| ()).matrix.variants.iter().all(|variant| variant.format != Format::Svg)
        );
    }
}

#[test]
fn an_svg_source_is_precompressed() {
    let source = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 30 20'>{}</svg>",
        "<path d='M0 0h9v9z'/>".repeat(50)
    );
    let output = run(source.as_bytes(), &Recipe::default(), |_| ());
    let files: Vec<&str> = output.matrix.variants.iter().map(|variant| variant.file.as_str()).collect();
    assert_eq!(
        (files, output.matrix.slots.len(), output.picture.width),
        (vec!["source.svg.gz", "source.svg.br"], 38, 30)
    );
}

#[test]
fn a_tiny_image_keeps_its_colours_although_the_metric_would_let_them_go() {
    let rings = RgbImage::from_fn(9, 9, |x, y| {
        Rgb([[0, 255, 119], [119, 0, 255], [255, 0, 0], [119, 255, 0]]
            [x.abs_diff(4).max(y.abs_diff(4)) as usize % 4])
    });
    let output =
        run(&pictures::encode(rings.clone(), image::ImageFormat::Bmp), &Recipe::default(), |request| {
            request.wanted = slots(&[0x08, 0x09, 0x29])
        });
    assert!(!output.files.is_empty());
    for (name, file) in &output.files {
        let shown = image::load_from_memory(file).unwrap().into_rgb8();
        let difference: usize =
            shown.iter().zip(rings.iter()).map(|(a, b)| usize::from(a.abs_diff(*b))).sum();
        assert!(difference <= 6 * rings.len(), "{name}");
    }
}

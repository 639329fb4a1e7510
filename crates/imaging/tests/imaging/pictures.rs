//! Generated sources.

use std::io::Cursor;

use image::codecs::jpeg::JpegEncoder;
use image::{DynamicImage, ImageFormat, Rgb, RgbImage, Rgba, RgbaImage};

/// Smooth colour under waves and grain, which codecs treat much as they do a photo.
pub fn photo(width: u32, height: u32) -> RgbImage {
    let mut random = fastrand::Rng::with_seed(1);
    RgbImage::from_fn(width, height, |x, y| {
        let (x, y) = (x as f32, y as f32);
        let detail = 30.0 * (x / 5.0 + 3.0 * (y / 13.0).sin()).sin() * (y / 7.0).cos() + 12.0 * random.f32();
        Rgb([x / 40.0, y / 35.0, (x + y) / 60.0].map(|phase| (120.0 + 50.0 * phase.sin() + detail) as u8))
    })
}

/// A reddish disc. The transparent pixels around it are green, which must never show.
pub fn cutout(side: u32) -> RgbaImage {
    let texture = photo(side, side);
    RgbaImage::from_fn(side, side, |x, y| {
        let radius = f64::from(side) / 2.0;
        let is_inside = (f64::from(x) - radius).hypot(f64::from(y) - radius) < 0.8 * radius;
        let Rgb([red, _, blue]) = texture[(x, y)];
        Rgba(if is_inside { [red, 0, blue / 4, 255] } else { [0, 255, 0, 0] })
    })
}

pub fn encode(image: impl Into<DynamicImage>, format: ImageFormat) -> Vec<u8> {
    let mut bytes = Vec::new();
    image.into().write_to(&mut Cursor::new(&mut bytes), format).unwrap();
    bytes
}

pub fn png(image: impl Into<DynamicImage>) -> Vec<u8> {
    encode(image, ImageFormat::Png)
}

pub fn jpeg_at(image: &RgbImage, quality: u8) -> Vec<u8> {
    let mut bytes = Vec::new();
    image.write_with_encoder(JpegEncoder::new_with_quality(&mut bytes, quality)).unwrap();
    bytes
}

pub fn jpeg(width: u32, height: u32) -> Vec<u8> {
    jpeg_at(&photo(width, height), 97)
}

pub fn lossy_webp(image: &RgbImage) -> Vec<u8> {
    webp::Encoder::from_rgb(image, image.width(), image.height()).encode(98.0).to_vec()
}

/// EXIF data that holds only an orientation.
pub fn exif(orientation: u8) -> Vec<u8> {
    [b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0", &[orientation, 0, 0, 0, 0, 0, 0, 0][..]].concat()
}

/// libavif turns the EXIF's orientation into the file's own rotation and mirroring.
#[allow(unsafe_code)]
pub fn avif(image: &RgbImage, exif: &[u8]) -> Vec<u8> {
    use libavif_sys as sys;
    // SAFETY: the buffers outlive the calls that read them, and the output is copied. The objects leak, which a test can afford.
    unsafe {
        let yuv = sys::avifImageCreate(image.width(), image.height(), 8, sys::AVIF_PIXEL_FORMAT_YUV444);
        let mut rgb: sys::avifRGBImage = std::mem::zeroed();
        sys::avifRGBImageSetDefaults(&mut rgb, yuv);
        (rgb.format, rgb.pixels, rgb.rowBytes) =
            (sys::AVIF_RGB_FORMAT_RGB, image.as_ptr().cast_mut(), image.width() * 3);
        let (encoder, mut file) = (sys::avifEncoderCreate(), std::mem::zeroed());
        ((*encoder).speed, (*encoder).quality) = (9, 30);
        let results = [
            sys::avifImageRGBToYUV(yuv, &rgb),
            sys::avifImageSetMetadataExif(yuv, exif.as_ptr(), exif.len()),
            sys::avifEncoderWrite(encoder, yuv, &mut file),
        ];
        assert_eq!(results, [sys::AVIF_RESULT_OK; 3]);
        std::slice::from_raw_parts(file.data, file.size).to_vec()
    }
}

/// A disc and a bar, antialiased, on a transparent ground.
pub fn logo(side: u32) -> RgbaImage {
    RgbaImage::from_fn(side, side, |x, y| {
        let (x, y, middle) = (x as f32 + 0.5, y as f32 + 0.5, side as f32 / 2.0);
        let cover = (middle * 0.8 - (x - middle).hypot(y - middle) + 0.5).clamp(0.0, 1.0);
        let is_bar = (y - middle).abs() < middle / 8.0 && (x - middle).abs() < middle / 2.0;
        image::Rgba(if is_bar { [255; 4] } else { [200, 30, 60, (cover * 255.0) as u8] })
    })
}

//! Animated WebP, a frame at a time. The `webp` crate would hold them all.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};

use fanlight_model::Effort;
use libwebp_sys as sys;

use super::Encoded;
use super::webp::{config, lossless_config};
use crate::failure::Failure;
use crate::metadata;
use crate::pixels::{Pixels, Size};
use crate::read::Animation;

fn check(succeeded: i32, what: &str) -> Result<(), Failure> {
    if succeeded == 0 { Err(Failure::new(format_args!("libwebp cannot {what}"))) } else { Ok(()) }
}

struct Encoder(NonNull<sys::WebPAnimEncoder>);

impl Drop for Encoder {
    fn drop(&mut self) {
        // SAFETY: it is live, and this is its last use.
        unsafe { sys::WebPAnimEncoderDelete(self.0.as_ptr()) }
    }
}

impl Encoder {
    fn new((width, height): Size, plays: u32) -> Result<Encoder, Failure> {
        // SAFETY: zero is valid for the options, which are then initialised, and which the encoder copies.
        let encoder = unsafe {
            let mut options: sys::WebPAnimEncoderOptions = std::mem::zeroed();
            check(
                sys::WebPAnimEncoderOptionsInitInternal(&mut options, sys::WebPGetMuxABIVersion()),
                "start",
            )?;
            options.anim_params = sys::WebPMuxAnimParams { bgcolor: 0, loop_count: plays as i32 };
            sys::WebPAnimEncoderNewInternal(
                width as i32,
                height as i32,
                &options,
                sys::WebPGetMuxABIVersion(),
            )
        };
        NonNull::new(encoder).map(Encoder).ok_or_else(|| Failure::new("libwebp cannot hold this size"))
    }

    fn add(&mut self, pixels: &Pixels, starts: u32, config: &sys::WebPConfig) -> Result<(), Failure> {
        let mut picture =
            sys::WebPPicture::new().map_err(|()| Failure::new("libwebp does not match its bindings"))?;
        (picture.use_argb, picture.width, picture.height) = (1, pixels.width as i32, pixels.height as i32);
        let import = if pixels.has_alpha { sys::WebPPictureImportRGBA } else { sys::WebPPictureImportRGB };
        // SAFETY: `pixels` holds packed rows of the picture's size. The picture copies them, and the encoder the picture.
        let added = unsafe {
            let added = import(&mut picture, pixels.data().as_ptr(), pixels.row_bytes() as i32) != 0
                && sys::WebPAnimEncoderAdd(self.0.as_ptr(), &mut picture, starts as i32, config) != 0;
            sys::WebPPictureFree(&mut picture);
            added
        };
        check(added.into(), "encode a frame")
    }

    fn finish(self, ends: u32) -> Result<Vec<u8>, Failure> {
        let mut file = sys::WebPData { bytes: ptr::null(), size: 0 };
        // SAFETY: a null frame marks the end. On success `file` points at `size` bytes, which are copied and then freed.
        unsafe {
            check(
                sys::WebPAnimEncoderAdd(self.0.as_ptr(), ptr::null_mut(), ends as i32, ptr::null()),
                "end it",
            )?;
            check(sys::WebPAnimEncoderAssemble(self.0.as_ptr(), &mut file), "assemble it")?;
            let bytes = std::slice::from_raw_parts(file.bytes, file.size).to_vec();
            sys::WebPFree(file.bytes.cast_mut().cast());
            Ok(bytes)
        }
    }
}

/// With no quality it is lossless.
pub(crate) fn encode_animation(
    animation: &Animation,
    quality: Option<f64>,
    effort: Effort,
) -> Result<Encoded, Failure> {
    let config = match quality {
        Some(quality) => sys::WebPConfig { quality: quality as f32, use_sharp_yuv: 1, ..config(effort)? },
        None => lossless_config(effort)?,
    };
    let (mut encoder, mut elapsed) = (Encoder::new(animation.first.size(), animation.plays)?, 0u32);
    for frame in animation.frames() {
        let (pixels, millis) = frame?;
        encoder.add(&pixels, elapsed, &config)?;
        elapsed = elapsed
            .checked_add(millis)
            .filter(|total| *total < 1 << 24)
            .ok_or_else(|| Failure::new("it lasts too long"))?;
    }
    let mut bytes = encoder.finish(elapsed)?;
    let count = metadata::webp::chunks(&bytes).filter(|(name, _)| *name == b"ANMF").count();
    // libwebp crops each frame to what is visible. If that is all opaque it calls the file opaque, and
    // some decoders then paint the bare canvas black.
    if count > 0 && animation.has_alpha {
        metadata::webp::mark_transparent(&mut bytes);
    }
    let how = quality.map_or("lossless".into(), |quality| format!("quality {quality:.1}"));
    Ok(Encoded { bytes, method: format!("{how}, {} frames", count.max(1)) })
}

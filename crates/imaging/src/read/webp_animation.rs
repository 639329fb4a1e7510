//! The frames of an animated WebP, one at a time. libwebp composes them exactly as browsers do.
#![allow(unsafe_code)]

use std::ptr::{self, NonNull};
use std::sync::Arc;

use libwebp_sys as sys;

use super::Frames;
use crate::failure::Failure;
use crate::pixels::{Pixels, Size, area};

struct Decoder {
    raw: NonNull<sys::WebPAnimDecoder>,
    size: Size,
    elapsed: i32,
    _file: Arc<[u8]>,
}

impl Drop for Decoder {
    fn drop(&mut self) {
        // SAFETY: it is live, and this is its last use.
        unsafe { sys::WebPAnimDecoderDelete(self.raw.as_ptr()) }
    }
}

impl Iterator for Decoder {
    type Item = Result<(Pixels, u32), Failure>;

    fn next(&mut self) -> Option<Self::Item> {
        let (mut canvas, mut ends) = (ptr::null_mut(), 0);
        // SAFETY: the decoder and its file are live. On success `canvas` points at its RGBA canvas, which is copied.
        let data = unsafe {
            if sys::WebPAnimDecoderHasMoreFrames(self.raw.as_ptr()) == 0 {
                return None;
            }
            if sys::WebPAnimDecoderGetNext(self.raw.as_ptr(), &mut canvas, &mut ends) == 0 {
                return Some(Err(Failure::new("libwebp cannot decode a frame")));
            }
            std::slice::from_raw_parts(canvas, area(self.size) as usize * 4).to_vec()
        };
        let millis = ends.wrapping_sub(self.elapsed) as u32;
        self.elapsed = ends;
        Some(Ok((Pixels::new(self.size, true, data), millis)))
    }
}

pub(super) fn frames(file: Arc<[u8]>) -> Result<Frames, Failure> {
    let data = sys::WebPData { bytes: file.as_ptr(), size: file.len() };
    // SAFETY: the decoder keeps pointing at the file, which it is stored with. Without options it gives RGBA,
    // and zero is valid for the header, which is then filled in.
    unsafe {
        let raw = NonNull::new(sys::WebPAnimDecoderNew(&data, ptr::null()))
            .ok_or_else(|| Failure::new("libwebp cannot read it"))?;
        let (mut decoder, mut header) =
            (Decoder { raw, size: (0, 0), elapsed: 0, _file: file }, std::mem::zeroed::<sys::WebPAnimInfo>());
        if sys::WebPAnimDecoderGetInfo(raw.as_ptr(), &mut header) == 0 {
            return Err(Failure::new("libwebp cannot read it"));
        }
        decoder.size = (header.canvas_width, header.canvas_height);
        Ok(Box::new(decoder))
    }
}

//! How each kind of value in a URL is parsed. A number out of range is clamped.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

use super::Focus;
use crate::Format;

const MAX_DPR: f64 = 5.0;
const MAX_RATIO: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fit {
    Inside,
    Cover,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Crop {
    Fixed(Focus),
    /// `fp-x` and `fp-y` say where.
    FocalPoint,
}

pub fn decoded(value: &str) -> Cow<'_, str> {
    if value.bytes().any(|byte| byte == b'%') {
        percent_decode_str(value).decode_utf8_lossy()
    } else {
        value.into()
    }
}

/// Digits with perhaps a point and a minus, and never infinite.
fn decimal(text: &str) -> Option<f64> {
    if let Some(whole) = text.parse::<u16>().ok().filter(|_| !text.starts_with('+')) {
        return Some(whole.into());
    }
    let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.' || byte == b'-');
    text.parse::<f64>().ok().filter(|_| is_plain).map(|number| number.clamp(-1e12, 1e12))
}

fn positive(text: &str) -> Option<f64> {
    decimal(text).filter(|number| *number > 0.0)
}

/// imgix reads a size under 1 as a share of the source. That is not supported, and one pixel would be wrong.
pub fn length(text: &str) -> Option<f64> {
    decimal(text).filter(|number| *number >= 1.0)
}

pub fn fit(name: &str) -> Option<Fit> {
    match name {
        "crop" | "min" => Some(Fit::Cover),
        "clip" | "max" => Some(Fit::Inside),
        _ => None,
    }
}

pub fn ratio(text: &str) -> Option<f64> {
    let (across, down) = text.split_once(':').unwrap_or((text, "1"));
    Some((positive(across)? / positive(down)?).clamp(1.0 / MAX_RATIO, MAX_RATIO))
}

pub fn hundredths(text: &str) -> Option<u8> {
    decimal(text).map(|share| (share.clamp(0.0, 1.0) * 100.0).round() as u8)
}

/// imgix falls back along the list where it finds no face. Here something is always the most salient.
pub fn crop(list: &str) -> Option<Crop> {
    let (mut x, mut y) = (None, None);
    for word in list.split(',') {
        match word.trim() {
            "focalpoint" => return Some(Crop::FocalPoint),
            "entropy" | "edges" | "faces" => return Some(Crop::Fixed(Focus::Salient)),
            "left" => x = x.or(Some(0)),
            "right" => x = x.or(Some(100)),
            "top" => y = y.or(Some(0)),
            "bottom" => y = y.or(Some(100)),
            "center" | "centre" => (x, y) = (x.or(Some(50)), y.or(Some(50))),
            _ => {}
        }
    }
    x.or(y).map(|_| Crop::Fixed(Focus::Point(x.unwrap_or(50), y.unwrap_or(50))))
}

pub fn format(name: &str) -> Option<Format> {
    match name {
        "jpg" | "jpeg" | "pjpg" => Some(Format::Jpeg),
        "png" => Some(Format::Png),
        "webp" => Some(Format::Webp),
        "avif" => Some(Format::Avif),
        _ => None,
    }
}

pub fn density(text: &str) -> Option<f64> {
    Some(positive(text)?.min(MAX_DPR))
}

pub fn switch(text: &str) -> Option<bool> {
    Some(!matches!(text, "0" | "false"))
}

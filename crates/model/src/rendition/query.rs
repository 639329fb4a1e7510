//! From a query to its values, and from those to a transform.

use super::parameters::{PARAMETERS, Parameter, Values};
use super::transform::RATIO_UNIT;
use super::values::{Crop, Fit, decoded, length};
use super::{Focus, Transform};
use crate::Digest;

/// No side is asked for that is longer, in device pixels.
pub(super) const MAX_SIDE: u32 = 16_384;

/// `split_once`, without the searcher whose set-up costs more than these few bytes do. Every hit runs it many times.
fn cut(text: &str, mark: u8) -> Option<(&str, &str)> {
    text.bytes().position(|byte| byte == mark).map(|at| (&text[..at], &text[at + 1..]))
}

/// What lies between the ampersands.
fn pieces(query: &str) -> impl Iterator<Item = &str> {
    let mut rest = Some(query);
    std::iter::from_fn(move || {
        let text = rest.take()?;
        Some(cut(text, b'&').map_or(text, |(piece, after)| {
            rest = Some(after);
            piece
        }))
    })
}

/// Names with their values, which are still encoded.
pub(super) fn pairs(query: &str) -> impl Iterator<Item = (&str, &str)> {
    pieces(query).map(|pair| cut(pair, b'=').unwrap_or((pair, "")))
}

/// The first `w` that parses, as it was given.
pub(crate) fn asked_width(query: &str) -> Option<u32> {
    pairs(query)
        .filter(|(name, _)| *name == "w")
        .find_map(|(_, value)| length(&decoded(value)))
        .map(|width| width.round() as u32)
}

impl Values {
    pub fn parse(query: &str) -> Values {
        let mut values = Values::default();
        for (name, value) in pairs(query) {
            values.add(name, value);
        }
        values
    }

    pub fn one(name: &str, value: &str) -> Values {
        let mut one = Values::default();
        one.add(name, value);
        one
    }

    pub fn has_dpr(&self) -> bool {
        self.dpr.is_some_and(|dpr| dpr != 1.0)
    }

    pub fn transform(&self) -> Transform {
        let has_box = self.width.is_some() && self.height.is_some();
        let crop =
            (self.fit == Some(Fit::Cover) && (has_box || self.ratio.is_some())).then(|| match self.crop {
                None => Focus::CENTRE,
                Some(Crop::Fixed(focus)) => focus,
                Some(Crop::FocalPoint) => {
                    Focus::Point(self.focal_x.unwrap_or(50), self.focal_y.unwrap_or(50))
                }
            });
        // A box to fill that is too large shrinks as a whole, and so keeps its shape.
        let longest = self.width.unwrap_or(1.0).max(self.height.unwrap_or(1.0));
        let limit = if crop.is_some() { f64::from(MAX_SIDE) / longest } else { f64::INFINITY };
        let pixels =
            |length: f64| ((length * self.dpr.unwrap_or(1.0).min(limit)).round() as u32).clamp(1, MAX_SIDE);
        let ratio = match self.ratio {
            Some(ratio) if crop.is_some() && !has_box => Some((ratio * RATIO_UNIT).round() as u32),
            _ => None,
        };
        Transform {
            width: self.width.map(pixels),
            height: self.height.map(pixels),
            crop,
            ratio,
            format: self.format,
        }
    }
}

/// A hash of the parameters that ask for no transform, which is where a site puts a version; `None` if there are none.
pub fn version_in(query: &str) -> Option<Digest> {
    let is_ours = |name: &str, value| {
        let needs_no_value = |row: &Parameter| row.name == name && row.print.is_none();
        name.is_empty()
            || Values::one(name, value) != Values::default()
            || PARAMETERS.iter().any(needs_no_value)
    };
    let others = pairs(query).filter(|(name, value)| !is_ours(name, value));
    let version: String = others.map(|(name, value)| format!("{name}={value}&")).collect();
    if version.is_empty() { None } else { Some(Digest::of(version.as_bytes())) }
}

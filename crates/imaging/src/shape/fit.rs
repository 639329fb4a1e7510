//! Cuts out the part of the source that a shape shows, and scales it to the shape's size.

use fanlight_model::Focus;

use super::{Input, Step, resize, saliency};
use crate::failure::Failure;

pub(super) fn step(&Input { shape, first, source, filter }: &Input<'_>) -> Result<Option<Step>, Failure> {
    let (width, height) = shape.window_size(source);
    let point = match shape.focus.unwrap_or(Focus::CENTRE) {
        Focus::Point(x, y) => (f64::from(x) / 100.0, f64::from(y) / 100.0),
        Focus::Salient => saliency::focal_point(first, source, (width, height))?,
    };
    let (left, top) = shape.window_at(source, point);
    let scale = f64::from(first.width) / f64::from(source.0);
    let window = [left, top, width, height].map(|length| f64::from(length) * scale);
    Ok(Some(Box::new(move |pixels| resize::scale_part(&pixels, window, shape.size(), filter))))
}

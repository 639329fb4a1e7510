//! The table of a URL's parameters, under imgix's names.
//!
//! A row is all that parsing, printing and merging with a preset know of a parameter. The lists in the CloudFront
//! function and the manual's table are generated from the rows too.

use super::transform::RATIO_UNIT;
use super::values::{self, Crop, Fit};
use super::{Focus, Transform};
use crate::Format;

/// What a parameter does to an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It can change the picture, so it belongs in a cache's key.
    Picture,
    Signature,
    /// imgix's clients send it, and it changes nothing. So it is no version of the image either.
    Ignored,
}

/// Gives a parameter's value in the query that a transform is stored and sent as.
type Print = fn(&Transform) -> Option<String>;

pub struct Parameter {
    pub name: &'static str,
    pub role: Role,
    /// For the manual, in Markdown.
    pub meaning: &'static str,
    /// `None` if the row has no field in [`Values`].
    pub(super) print: Option<Print>,
}

/// Makes [`PARAMETERS`] of all the rows, and [`Values`] of those that have a field.
macro_rules! parameters {
    ($($name:literal, $role:ident, $meaning:literal $(, $field:ident: $kind:ty = $parse:expr, $print:expr)?;)+) => {
        pub const PARAMETERS: &[Parameter] = &[$(Parameter {
            name: $name,
            role: Role::$role,
            meaning: $meaning,
            print: parameters!(@print $($print)?),
        }),+];

        /// What a query says. Each field is `None` unless it was given, and parsed.
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        pub(super) struct Values {
            $($(pub $field: Option<$kind>,)?)+
        }

        impl Values {
            /// Takes in one pair, whose value is still encoded. Of a repeated parameter, the first that parses counts.
            pub fn add(&mut self, name: &str, value: &str) {
                match name {
                    $($($name if self.$field.is_none() => self.$field = $parse(&values::decoded(value)),)?)+
                    _ => {}
                }
            }

            /// These, and `other`'s where these have none.
            pub fn or(self, other: Values) -> Values {
                Values { $($($field: self.$field.or(other.$field),)?)+ }
            }
        }
    };
    (@print $print:expr) => { Some($print) };
    (@print) => { None };
}

// Each row has a name, a role and a meaning; and then perhaps a field, how it is parsed, and how it is printed.
parameters! {
    "w", Picture, "The width in pixels, rounded, and at most 16384",
        width: f64 = values::length, |transform| Some(transform.width?.to_string());
    "h", Picture, "The height, likewise. With both, the picture fits inside the box",
        height: f64 = values::length, |transform| Some(transform.height?.to_string());
    "dpr", Picture, "Multiplies `w` and `h`; up to 5",
        dpr: f64 = values::density, |_| None;
    "ar", Picture, "The box's shape, as in `16:9`, with `fit=crop`, unless both `w` and `h` are given. Decimals work; \
        from 1:100 to 100:1",
        ratio: f64 = values::ratio, |transform| Some(format!("{}:1", f64::from(transform.ratio?) / RATIO_UNIT));
    "fit", Picture, "`crop` or `min` fills the box, and cuts off the rest",
        fit: Fit = values::fit, |transform| transform.crop.map(|_| "crop".into());
    "crop", Picture, "What a crop keeps; the centre by default. A comma list of `top`, `bottom`, `left` and `right`; or \
        `focalpoint`; or `entropy` for the most salient part",
        crop: Crop = values::crop, print_crop;
    "fp-x", Picture, "The focal point, from 0 to 1 from the left, to two decimals. The crop is centred on it as far as \
        the picture allows",
        focal_x: u8 = values::hundredths, |transform| Some(focal_point(transform)?[0].to_string());
    "fp-y", Picture, "The same, from the top",
        focal_y: u8 = values::hundredths, |transform| Some(focal_point(transform)?[1].to_string());
    "fm", Picture, "`jpg` (or `jpeg`, `pjpg`), `png`, `webp` or `avif`, whatever `Accept` says. `jpg` lays transparency \
        on white",
        format: Format = values::format, |transform| Some(transform.format?.extension().into());
    "original", Picture, "The source's own pixels and format, with private metadata removed. `original=0` and \
        `original=false` are off",
        original: bool = values::switch, |_| None;
    "preset", Picture, "A [named set](#presets) of these";
    "s", Signature, "The [signature](#signing)";
    "auto", Ignored, "Ignored: the format follows `Accept`";
    "ixlib", Ignored, "Ignored: it names the client's library";
    "q", Ignored, "Ignored: the quality follows the `target` score";
}

fn print_crop(transform: &Transform) -> Option<String> {
    match transform.crop? {
        Focus::CENTRE => None,
        Focus::Salient => Some("entropy".into()),
        Focus::Point(..) => Some("focalpoint".into()),
    }
}

/// `None` for the centre, which needs no words.
fn focal_point(transform: &Transform) -> Option<[f64; 2]> {
    match transform.crop? {
        Focus::CENTRE | Focus::Salient => None,
        Focus::Point(x, y) => Some([x, y].map(|hundredths| f64::from(hundredths) / 100.0)),
    }
}

//! Pixel for pixel: lossless files, and copies of the source.

use fanlight_model::{Digest, Recipe};

use crate::failure::{Failure, contain};
use crate::pixels::{Pixels, Size};
use crate::read::{self, Reading, svg};
use crate::work::Tally;

/// What lies under a transparent pixel does not show, and encoders change it.
pub(crate) fn look_the_same(expected: &Pixels, actual: &Pixels) -> bool {
    expected.size() == actual.size()
        && expected.rgba().zip(actual.rgba()).all(|(a, b)| a == b || a[3] | b[3] == 0)
}

/// Whether two SVGs draw the same, at a size at which a difference would show.
pub(crate) fn draw_the_same(one: &[u8], other: &[u8]) -> bool {
    const COMPARED_SIZE: Size = (512, 512);
    let drawn = |file| contain(|| svg::render(&svg::parse(file)?, COMPARED_SIZE)).ok();
    drawn(one).zip(drawn(other)).is_some_and(|(one, other)| look_the_same(&one, &other))
}

/// With the `image` crate's decoders, which share no code with the encoders.
pub(crate) fn check_lossless(expected: &Pixels, file: &[u8]) -> Result<(), Failure> {
    let mut reader =
        image::ImageReader::new(std::io::Cursor::new(file)).with_guessed_format().map_err(Failure::new)?;
    reader.no_limits();
    let shown = contain(|| reader.decode().map_err(Failure::new))?.into();
    if look_the_same(expected, &shown) {
        Ok(())
    } else {
        Err(Failure::new("its lossless file differs from the picture"))
    }
}

/// A hash of all that a viewer would see; `None` for what cannot be decoded, and so cannot be compared.
pub(crate) fn appearance(reading: &Reading) -> Option<Digest> {
    let of =
        |pixels: &Pixels| format!("{:?} {} {}", pixels.size(), pixels.is_wide, Digest::of(pixels.data()));
    let described = match reading {
        Reading::Still(still) => of(&still.pixels),
        Reading::Animation(animation) => {
            let frames = animation
                .frames()
                .map(|frame| frame.map(|(pixels, millis)| format!("{} {millis}\n", of(&pixels))));
            frames.collect::<Result<String, _>>().ok()? + &animation.plays.to_string()
        }
        Reading::AsItIs(..) => return None,
    };
    Some(Digest::of(described.as_bytes()))
}

/// Reads a copy just as its source was read: turned, and through its profile.
pub(crate) fn appearance_of_file(file: &[u8], recipe: &Recipe) -> Option<Digest> {
    appearance(&read::read(file, recipe, &Tally::default()).ok()?.reading)
}

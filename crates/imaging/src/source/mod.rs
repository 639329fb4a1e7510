//! From the bytes of an upload to upright sRGB pixels, or the reason why not.

mod colour;
mod jpeg;
mod png;
mod webp;

use std::fmt::Display;
use std::io::Cursor;

use fanlight_model::{Format, Picture, Recipe, Refusal, RefusalKind};
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageReader};

use crate::failure::contain;
use crate::pixels::{Pixels, Size, area};
use crate::work::Tally;

pub(crate) enum Reading {
    Still(Still),
    /// An image that variants would change, such as an animation. The source answers every slot.
    Untouched {
        picture: Picture,
        reason: String,
    },
}

pub(crate) struct Still {
    pub pixels: Pixels,
    pub format: Format,
    /// JPEG or PNG: the format for clients that name no other.
    pub original_family: Format,
}

/// What the reader of one format found.
enum Contents {
    Frame(Frame),
    Animation(Size),
    Unsupported(Size, &'static str),
}

/// Pixels as the file stores them, with what it says about showing them.
struct Frame {
    image: DynamicImage,
    orientation: Orientation,
    profile: Option<Vec<u8>>,
    is_lossy: bool,
}

/// What the reader of one format is given.
struct Upload<'a> {
    bytes: &'a [u8],
    format: Format,
    recipe: &'a Recipe,
    tally: &'a Tally,
}

pub(crate) fn read(bytes: &[u8], recipe: &Recipe, tally: &Tally) -> Result<Reading, Refusal> {
    let format = identify(bytes, recipe)?;
    let upload = Upload { bytes, format, recipe, tally };
    let reader = match format {
        Format::Jpeg => jpeg::read,
        Format::Png => png::read,
        Format::Webp => webp::read,
        _ => return Ok(untouched(format, header_size(bytes), format!("{format} is served as it is"))),
    };
    let reading = || {
        Ok(match reader(&upload)? {
            Contents::Frame(frame) => Reading::Still(normalise(frame, format)),
            Contents::Animation(size) => untouched(format, size, "an animation is served as it is".into()),
            Contents::Unsupported(size, what) => {
                untouched(format, size, format!("{what} is served as it is"))
            }
        })
    };
    contain(|| Ok(reading())).map_err(|failure| upload.damaged(failure))?
}

fn identify(bytes: &[u8], recipe: &Recipe) -> Result<Format, Refusal> {
    if bytes.is_empty() {
        return Err(Refusal::new(RefusalKind::NotAnImage, "the file is empty"));
    }
    let format = Format::sniff(bytes)
        .ok_or_else(|| Refusal::new(RefusalKind::NotAnImage, "the file is not an image"))?;
    let (length, limit) = (bytes.len() as u64, recipe.max_source_bytes);
    if length > limit {
        let reason =
            format!("the file has {length} bytes, over the byte limit of {limit} (max_source_bytes)");
        return Err(Refusal::new(RefusalKind::TooLarge, reason));
    }
    Ok(format)
}

fn normalise(Frame { mut image, orientation, profile, is_lossy }: Frame, format: Format) -> Still {
    image.apply_orientation(orientation);
    let mut pixels = Pixels::from(image);
    if let Some(profile) = profile {
        colour::convert_to_srgb(&mut pixels, &profile);
    }
    let original_family = if is_lossy && !pixels.has_alpha { Format::Jpeg } else { Format::Png };
    Still { pixels, format, original_family }
}

fn untouched(format: Format, (width, height): Size, reason: String) -> Reading {
    let content = Some(reason.clone());
    let picture = Picture { width, height, format: Some(format), content, placeholder: None };
    Reading::Untouched { picture, reason }
}

/// Zero where the header cannot be read, as [`Picture`] has it.
fn header_size(bytes: &[u8]) -> Size {
    let read = || ImageReader::new(Cursor::new(bytes)).with_guessed_format().ok()?.into_dimensions().ok();
    contain(|| Ok(read())).ok().flatten().unwrap_or_default()
}

impl Upload<'_> {
    /// Every reader calls this with the size in the header, before it allocates any pixels.
    fn begin_decode(&self, size @ (width, height): Size) -> Result<(), Refusal> {
        let limit = self.recipe.max_source_pixels;
        if area(size) == 0 {
            return Err(self.damaged("it has no pixels"));
        }
        if area(size) > limit {
            let reason =
                format!("the image is {width}x{height}, over the pixel limit of {limit} (max_source_pixels)");
            return Err(Refusal::new(RefusalKind::TooLarge, reason));
        }
        self.tally.decode();
        Ok(())
    }

    /// Decodes through the `image` crate. As in browsers, metadata that cannot be read is ignored.
    fn frame(&self, mut decoder: impl ImageDecoder, is_lossy: bool) -> Result<Contents, Refusal> {
        self.begin_decode(decoder.dimensions())?;
        let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
        let profile = decoder.icc_profile().ok().flatten();
        let image = DynamicImage::from_decoder(decoder).map_err(|error| self.undecodable(error))?;
        Ok(Contents::Frame(Frame { image, orientation, profile, is_lossy }))
    }

    fn undecodable(&self, error: image::ImageError) -> Refusal {
        match error {
            image::ImageError::IoError(io) if io.kind() == std::io::ErrorKind::UnexpectedEof => {
                self.truncated()
            }
            other => self.damaged(other),
        }
    }

    fn damaged(&self, cause: impl Display) -> Refusal {
        Refusal::new(RefusalKind::Corrupt, format!("the {} is damaged: {cause}", self.format))
    }

    fn truncated(&self) -> Refusal {
        let reason = format!("the {} is truncated after {} bytes", self.format, self.bytes.len());
        Refusal::new(RefusalKind::Corrupt, reason)
    }
}

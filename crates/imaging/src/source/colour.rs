//! Conversion to sRGB, which is what a variant without a profile is shown as.

use lcms2::{ColorSpaceSignature, Intent, PixelFormat, Profile, Transform};

use crate::pixels::Pixels;

/// Applies an RGB profile. One that is damaged or describes other channels is ignored.
pub(super) fn convert_to_srgb(pixels: &mut Pixels, profile: &[u8]) {
    let Ok(profile) = Profile::new_icc(profile) else { return };
    if profile.color_space() != ColorSpaceSignature::RgbData {
        return;
    }
    let layout = if pixels.has_alpha { PixelFormat::RGBA_8 } else { PixelFormat::RGB_8 };
    let srgb = Profile::new_srgb();
    if let Ok(transform) = Transform::<u8, u8>::new(&profile, layout, &srgb, layout, Intent::Perceptual) {
        transform.transform_in_place(pixels.data_mut());
    }
}

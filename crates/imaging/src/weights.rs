use crate::features::INPUTS;
pub(crate) const MOZJPEG: [f64; INPUTS] = [0.0; INPUTS];
pub(crate) const LIBWEBP: [f64; INPUTS] = [0.0; INPUTS];
pub(crate) const LIBAOM: [f64; INPUTS] = [0.0; INPUTS];

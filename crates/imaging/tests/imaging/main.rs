//! `transcode` through the real codecs, on small generated images.

mod answers;
mod bad_input;
mod increments;
mod looks;
mod matrix;
mod pictures;

//! Keeps the programs loadable on the glibc 2.34 of Lambda.
#![allow(unsafe_code)]

/// A dependency calls `hypotf`, to which glibc 2.35 gave a new symbol version. Defining it here
/// leaves nothing to link to. In double precision the plain formula cannot overflow.
// SAFETY: it has the signature of the C function that it stands in for, and the same results.
#[unsafe(no_mangle)]
extern "C" fn hypotf(x: f32, y: f32) -> f32 {
    if x.is_infinite() || y.is_infinite() {
        f32::INFINITY
    } else {
        (f64::from(x).powi(2) + f64::from(y).powi(2)).sqrt() as f32
    }
}

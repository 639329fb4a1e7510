//! A clock cheap enough to read on every hit.
#![allow(unsafe_code)]

// `Instant::now` enters the kernel on virtual machines whose clock source has no vDSO support. The
// coarse clock never does.
#[cfg(target_os = "linux")]
const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC_COARSE;
#[cfg(not(target_os = "linux"))]
const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC;

/// Seconds since an arbitrary start.
pub(crate) fn seconds() -> u32 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid timespec that outlives the call.
    unsafe { libc::clock_gettime(CLOCK, &mut time) };
    time.tv_sec as u32
}

//! Calls that every system has, and the standard library lacks.
#![allow(unsafe_code)]

pub fn seconds_on(clock: libc::clockid_t) -> u32 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid timespec that outlives the call.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec as u32
}

pub fn installed_memory() -> Option<u64> {
    // SAFETY: it takes an integer and changes nothing.
    let pages = unsafe { libc::sysconf(libc::_SC_PHYS_PAGES) };
    Some(u64::try_from(pages).ok()? * rustix::param::page_size() as u64)
}

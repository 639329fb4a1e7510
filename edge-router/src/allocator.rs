//! Keeps the heap's size near what is in use.
#![allow(unsafe_code)]

/// glibc raises this threshold to the largest block that has been freed, and from then on each thread's
/// arena keeps up to twice as much. In a server that handles whole images, that adds up.
/// Setting it, even to its default, stops that.
pub fn return_large_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes two integers, and locks the allocator while it stores them.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
    }
}

//! Linux's own calls.
#![allow(unsafe_code)]

mod inotify;
mod mountinfo;

use std::fs::{self, File};
use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::path::PathBuf;

use memmap2::MmapRaw;
use rustix::fs::{Advice, fadvise};
use rustix::net::SendFlags;
use rustix::process::{Signal, set_parent_process_death_signal};

use crate::{Notifications, System, posix};

pub struct Linux;

impl System for Linux {
    /// `Instant::now` enters the kernel on virtual machines whose clock source has no vDSO support. This never does.
    fn coarse_seconds(&self) -> u32 {
        posix::seconds_on(libc::CLOCK_MONOTONIC_COARSE)
    }

    fn memory(&self) -> Option<u64> {
        let read = |path| fs::read_to_string(path).ok();
        let container = read("/sys/fs/cgroup/memory.max").and_then(|limit| limit.trim().parse().ok());
        let installed =
            read("/proc/meminfo").and_then(|info| info.split_whitespace().nth(1)?.parse::<u64>().ok());
        [container, installed.map(|kib| kib << 10)].into_iter().flatten().min()
    }

    /// glibc raises this threshold to the largest block that has been freed, and from then on each thread's
    /// arena keeps up to twice as much. In a server that handles whole images, that adds up.
    /// Setting it, even to its default, stops that.
    fn return_large_blocks(&self) {
        #[cfg(target_env = "gnu")]
        // SAFETY: it takes two integers, and locks the allocator while it stores them.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
        }
    }

    /// Kernels before 5.14 refuse. The range has just been read, so that costs only minor faults.
    fn populate(&self, map: &MmapRaw, offset: usize, len: usize) {
        let _ = map.advise_range(memmap2::Advice::PopulateRead, offset, len);
    }

    fn set_read_ahead(&self, file: &File, is_on: bool) {
        let _ = fadvise(file, 0, None, if is_on { Advice::Normal } else { Advice::Random });
    }

    fn send_head(&self, socket: BorrowedFd<'_>, head: &[u8]) -> io::Result<usize> {
        Ok(rustix::net::send(socket, head, SendFlags::MORE | SendFlags::NOSIGNAL)?)
    }

    fn send_file(
        &self,
        socket: BorrowedFd<'_>,
        file: BorrowedFd<'_>,
        mut offset: u64,
        len: usize,
    ) -> io::Result<usize> {
        Ok(rustix::fs::sendfile(socket, file, Some(&mut offset), len)?)
    }

    fn unsent_bytes(&self, socket: RawFd) -> u64 {
        let mut bytes: libc::c_int = 0;
        // SAFETY: this request writes one int, to a place that outlives the call, and changes nothing.
        unsafe { libc::ioctl(socket, libc::TIOCOUTQ, &raw mut bytes) };
        bytes.try_into().unwrap_or(0)
    }

    fn mount_points(&self) -> Vec<PathBuf> {
        mountinfo::points_in(&fs::read("/proc/self/mountinfo").unwrap_or_default()).collect()
    }

    /// This link still leads to the running version after the file has been upgraded.
    fn own_program(&self) -> io::Result<PathBuf> {
        let link = PathBuf::from("/proc/self/exe");
        if link.exists() { Ok(link) } else { std::env::current_exe() }
    }

    fn depend_on_parent(&self) {
        let _ = set_parent_process_death_signal(Some(Signal::KILL));
        let _ = fs::write("/proc/self/oom_score_adj", "1000");
    }

    fn notifications(&self, root: PathBuf) -> Box<dyn Notifications> {
        Box::new(inotify::Events::below(root))
    }
}

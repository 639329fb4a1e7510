//! The twins. Each does what POSIX allows, and says what is lost by that.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::os::unix::process::parent_id;
use std::path::PathBuf;
use std::time::Duration;

use memmap2::{Advice, MmapRaw};

use crate::{Notifications, Place, System, posix};

const LOOK_FOR_PARENT_EVERY: Duration = Duration::from_millis(200);

pub struct Portable;

impl System for Portable {
    fn coarse_seconds(&self) -> u32 {
        posix::seconds_on(libc::CLOCK_MONOTONIC)
    }

    /// A container's limit is not seen.
    fn memory(&self) -> Option<u64> {
        posix::installed_memory()
    }

    /// Only glibc needs to be told.
    fn return_large_blocks(&self) {}

    /// The pages are read, and the first hit pays for their minor faults.
    fn populate(&self, map: &MmapRaw, offset: usize, len: usize) {
        let _ = map.advise_range(Advice::WillNeed, offset, len);
    }

    /// A start may read more than it needs.
    fn set_read_ahead(&self, _: &File, _: bool) {}

    /// The head takes a packet of its own.
    fn send_head(&self, socket: BorrowedFd<'_>, head: &[u8]) -> io::Result<usize> {
        Ok(rustix::io::write(socket, head)?)
    }

    fn send_file(&self, _: BorrowedFd<'_>, _: BorrowedFd<'_>, _: u64, _: usize) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// A client that reads very slowly may be taken for an idle one.
    fn unsent_bytes(&self, _: RawFd) -> u64 {
        0
    }

    /// A served folder's root is still known to be unmounted, but a mount below it looks deleted.
    fn mount_points(&self) -> Vec<PathBuf> {
        Vec::new()
    }

    /// After an upgrade of the file, this is the new version.
    fn own_program(&self) -> io::Result<PathBuf> {
        std::env::current_exe()
    }

    /// An orphan gets another parent, which a thread notices.
    fn depend_on_parent(&self) {
        let parent = parent_id();
        let _ = std::thread::Builder::new().spawn(move || {
            while parent_id() == parent {
                std::thread::sleep(LOOK_FOR_PARENT_EVERY);
            }
            let _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::KILL);
        });
    }

    /// There are none, so changes are found by listing.
    fn notifications(&self, _: PathBuf) -> Box<dyn Notifications> {
        Box::new(Portable)
    }
}

impl Notifications for Portable {
    fn watch(&mut self, _: &str) {}

    fn take(&mut self) -> BTreeSet<Place> {
        BTreeSet::new()
    }

    fn are_complete(&self) -> bool {
        false
    }
}

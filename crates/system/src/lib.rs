//! All that Fanlight uses of Linux beyond POSIX, each with a portable twin. It is not part of the API.
//!
//! Another system gets the twins, and a port replaces those for which it has something better. On Linux,
//! [`PORTABLE_VARIABLE`] selects them, so that the tests run whole programs on them.

#[cfg(target_os = "linux")]
mod linux;
mod portable;
mod posix;

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::os::fd::{BorrowedFd, RawFd};
use std::path::PathBuf;
use std::sync::LazyLock;

use memmap2::MmapRaw;

pub const PORTABLE_VARIABLE: &str = "TEST_FANLIGHT_AS_POSIX";

pub trait System: Sync {
    /// Seconds since an arbitrary start, from a clock that is cheap enough to read on every hit.
    fn coarse_seconds(&self) -> u32;

    /// What the machine or the container allows, in bytes.
    fn memory(&self) -> Option<u64>;

    /// Keeps the heap's size near what is in use.
    fn return_large_blocks(&self);

    /// Fills the page tables for a range. Unlike touching the pages, this cannot raise SIGBUS.
    fn populate(&self, map: &MmapRaw, offset: usize, len: usize);

    fn set_read_ahead(&self, file: &File, is_on: bool);

    /// Writes to a socket bytes that a file's are about to follow.
    fn send_head(&self, socket: BorrowedFd<'_>, head: &[u8]) -> io::Result<usize>;

    /// Sends part of a file without copying it. After an error, the caller writes the bytes itself.
    fn send_file(
        &self,
        socket: BorrowedFd<'_>,
        file: BorrowedFd<'_>,
        offset: u64,
        len: usize,
    ) -> io::Result<usize>;

    /// How much of what was written to a socket the client has not taken yet; 0 if the system does not say.
    fn unsent_bytes(&self, socket: RawFd) -> u64;

    /// Empty if the system does not say.
    fn mount_points(&self) -> Vec<PathBuf>;

    /// A path that starts this program again.
    fn own_program(&self) -> io::Result<PathBuf>;

    /// Has this process end with its parent, and before it when memory runs out. A sandbox may deny either.
    fn depend_on_parent(&self);

    /// For a folder and all below it.
    fn notifications(&self, root: PathBuf) -> Box<dyn Notifications>;
}

/// Where something happened.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// A prefix of keys, which is empty or ends with a slash.
    Folder(String),
    File(String),
}

pub trait Notifications {
    /// Watching a folder again, as after it has moved, renames its watch.
    fn watch(&mut self, prefix: &str);

    /// What has happened since the last call. It does not wait.
    fn take(&mut self) -> BTreeSet<Place>;

    /// False if some changes are known to cause no notification.
    fn are_complete(&self) -> bool;
}

pub fn system() -> &'static dyn System {
    static CHOSEN: LazyLock<&dyn System> = LazyLock::new(|| {
        #[cfg(target_os = "linux")]
        if std::env::var_os(PORTABLE_VARIABLE).is_none() {
            return &linux::Linux;
        }
        &portable::Portable
    });
    *CHOSEN
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn the_twins_agree_with_linux() {
        let (linux, twin) = (&linux::Linux, &portable::Portable);
        let (before, portable, after) =
            (linux.coarse_seconds(), twin.coarse_seconds(), linux.coarse_seconds());
        assert!((before..=after + 1).contains(&portable));
        // A container may allow less than the machine has.
        assert!(twin.memory().unwrap() >= linux.memory().unwrap());
        let program = |system: &dyn System| system.own_program().unwrap().canonicalize().unwrap();
        assert_eq!(program(twin), program(linux));
    }
}

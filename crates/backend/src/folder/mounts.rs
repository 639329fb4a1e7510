//! Tells a file system that has been unmounted from a folder whose files were deleted.
//!
//! Both are empty, but only the second is still the folder that held the files.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use fanlight_system::system;
use parking_lot::Mutex;

const LOOK_EVERY: Duration = Duration::from_secs(1);

/// A device and an inode.
type Identity = (u64, u64);

fn identity(folder: &Metadata) -> Identity {
    (folder.dev(), folder.ino())
}

pub struct Mounts {
    /// The root and the mount points below it, by their paths from the root.
    points: Mutex<BTreeMap<PathBuf, Option<Identity>>>,
    looked: Mutex<Option<Instant>>,
}

impl Mounts {
    pub fn below(root: &Path) -> io::Result<Mounts> {
        let points = [(PathBuf::new(), Some(identity(&fs::metadata(root)?)))];
        Ok(Mounts { points: Mutex::new(points.into()), looked: Mutex::default() })
    }

    /// The root has held files before, so it is no empty folder that was there all along.
    pub fn expect_files(&self, root: &Path) {
        if !has_visible_entries(root).unwrap_or(false) {
            self.points.lock().insert(PathBuf::new(), None);
        }
    }

    /// Learns the mount points below the root from the kernel's table, at most once a second.
    pub fn note(&self, root: &Path) {
        {
            let looked = &mut *self.looked.lock();
            if looked.is_some_and(|looked| looked.elapsed() < LOOK_EVERY) {
                return;
            }
            *looked = Some(Instant::now());
        }
        for path in system().mount_points() {
            if let Ok(point) = path.strip_prefix(root)
                && point.parent().is_some()
                && let Ok(folder) = fs::metadata(&path)
                && folder.is_dir()
            {
                self.points.lock().entry(point.into()).or_insert(Some(identity(&folder)));
            }
        }
    }

    /// Fails if what is missing at or below `place` may only be unmounted.
    pub fn check(&self, root: &Path, place: &str) -> io::Result<()> {
        let points = self.points.lock().clone();
        let overlaps = |point: &Path| Path::new(place).starts_with(point) || point.starts_with(place);
        for (point, known) in points.into_iter().filter(|(point, _)| overlaps(point)) {
            let path = root.join(&point);
            let now = match fs::metadata(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound && point.parent().is_some() => continue,
                folder => Some(identity(&folder?)),
            };
            if now != known && !has_visible_entries(&path)? {
                return Err(io::Error::other(format!(
                    "{} is empty, and is not known to be the folder that held the images. It counts as unmounted \
                     until it holds a file",
                    path.display()
                )));
            }
            self.points.lock().insert(point, now);
        }
        Ok(())
    }
}

fn has_visible_entries(folder: &Path) -> io::Result<bool> {
    Ok(fs::read_dir(folder)?.flatten().any(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".")))
}

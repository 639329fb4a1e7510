//! The kernel's notifications for a folder and all below it.

use std::collections::{BTreeSet, HashMap};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::path::PathBuf;

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;
use walkdir::WalkDir;

use crate::{Notifications, Place};

/// A write counts when its file is closed, so that a copy in progress is not taken for a new picture.
const WATCHED: WatchFlags = WatchFlags::CLOSE_WRITE
    .union(WatchFlags::CREATE)
    .union(WatchFlags::DELETE)
    .union(WatchFlags::MOVE)
    .union(WatchFlags::ATTRIB)
    .union(WatchFlags::ONLYDIR);
/// File systems that others can write without this kernel's knowledge: NFS, SMB, CIFS, SMB2, FUSE, 9P, Ceph, Lustre.
const SHARED: [u32; 8] =
    [0x6969, 0x517B, 0xFF53_4D42, 0xFE53_4D42, 0x6573_5546, 0x0102_1997, 0x00C3_6400, 0x0BD0_0BD0];

pub struct Events {
    root: PathBuf,
    inotify: Option<OwnedFd>,
    prefixes: HashMap<i32, String>,
    are_complete: bool,
}

impl Events {
    pub fn below(root: PathBuf) -> Events {
        let inotify = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).ok();
        let mut events = Events { root, are_complete: inotify.is_some(), inotify, prefixes: HashMap::new() };
        events.watch("");
        events
    }
}

impl Notifications for Events {
    fn are_complete(&self) -> bool {
        self.are_complete
    }

    fn watch(&mut self, prefix: &str) {
        let Some(inotify) = &self.inotify else { return };
        let walk = WalkDir::new(self.root.join(prefix)).into_iter().filter_entry(|entry| {
            entry.depth() == 0
                || (entry.file_type().is_dir() && !entry.file_name().as_encoded_bytes().starts_with(b"."))
        });
        for folder in walk.flatten() {
            let Some(key) = folder.path().strip_prefix(&self.root).ok().and_then(|path| path.to_str()) else {
                continue;
            };
            let is_shared = rustix::fs::statfs(folder.path())
                .is_ok_and(|system| SHARED.contains(&(system.f_type as u32)));
            let watch = inotify::add_watch(inotify, folder.path(), WATCHED);
            if self.are_complete && (is_shared || watch == Err(Errno::NOSPC)) {
                self.are_complete = false;
                let cause = if is_shared {
                    "it is a network mount"
                } else {
                    "fs.inotify.max_user_watches is too low"
                };
                tracing::info!(folder = ?folder.path(), "changes are found by listing, because {cause}");
            }
            self.prefixes.extend(
                watch.map(|watch| (watch, if key.is_empty() { String::new() } else { format!("{key}/") })),
            );
        }
    }

    fn take(&mut self) -> BTreeSet<Place> {
        let (mut places, mut buffer) = (BTreeSet::new(), [MaybeUninit::uninit(); 16 * 1024]);
        let Some(inotify) = &self.inotify else { return places };
        let mut reader = inotify::Reader::new(inotify, &mut buffer);
        while let Ok(event) = reader.next() {
            let name =
                event.file_name().and_then(|name| name.to_str().ok()).filter(|name| !name.starts_with('.'));
            let key =
                self.prefixes.get(&event.wd()).zip(name).map(|(prefix, name)| format!("{prefix}{name}"));
            if event.events().contains(ReadFlags::QUEUE_OVERFLOW) {
                places.insert(Place::Folder(String::new()));
            } else if event.events().contains(ReadFlags::IGNORED) {
                // A folder that is made anew can have the inode of the old one, and so look the same.
                places.extend(self.prefixes.remove(&event.wd()).filter(String::is_empty).map(Place::Folder));
            } else if event.events().contains(ReadFlags::ISDIR) {
                places.extend(key.map(|key| Place::Folder(key + "/")));
            } else {
                places.extend(key.map(Place::File));
            }
        }
        for place in &places {
            if let Place::Folder(prefix) = place {
                self.watch(prefix);
            }
        }
        places
    }
}

//! Rebuilds the index from record headers at start.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::Error;
use crate::folder::Folder;
use crate::format::{self, Decoded, Header, RECORD_HEADER_LEN, SEGMENT_HEADER_LEN};
use crate::index::Index;
use crate::log::Extent;
use crate::record::Record;
use crate::segment::Segment;

/// Indexes one segment, or deletes it if it cannot be read. Segments must be given oldest first: a
/// crash can leave two records for one alternate, and the later one wins.
pub(crate) fn load(
    folder: &Folder,
    id: u64,
    capacity: u64,
    index: &Arc<Index>,
) -> Result<Option<Extent>, Error> {
    let path = folder.segment_path(id);
    let file = File::options().read(true).write(true).open(&path).map_err(Error::io("open", &path))?;
    let file_len = file.metadata().map_err(Error::io("open", &path))?.len();

    read_ahead(&file, false);
    let mut front = [0; SEGMENT_HEADER_LEN as usize];
    if file.read_exact_at(&mut front, 0).is_err() || front[..] != format::segment_header(id) {
        index.counters.damaged.add(1);
        tracing::warn!(segment = ?path, "deleting a cache segment that is damaged or of an unknown version");
        return fs::remove_file(&path).map(|()| None).map_err(Error::io("delete", &path));
    }

    let segment = Segment::new(id, path, file, capacity.max(file_len), Arc::downgrade(index))?;
    let mut extent = Extent::new(segment);
    scan(&mut extent, file_len, index);
    let segment = &extent.segment;
    read_ahead(&segment.file, true);
    if extent.len < file_len {
        index.counters.damaged.add(1);
        tracing::warn!(segment = ?segment.path, offset = extent.len, "cut a cache segment at a damaged record");
        // What the index does not know could never get a tombstone, so it must not stay on disk.
        segment.file.set_len(extent.len).map_err(Error::io("truncate", &segment.path))?;
    }
    Ok(Some(extent))
}

/// Follows the chain of headers up to the first that is damaged or whose record is cut short.
fn scan(extent: &mut Extent, file_len: u64, index: &Index) {
    let mut bytes = [0; RECORD_HEADER_LEN as usize];
    loop {
        let offset = format::align(extent.len);
        if extent.segment.file.read_exact_at(&mut bytes, offset).is_err() {
            return;
        }
        let (header, live) = match Header::decode(&bytes, extent.segment.place(offset)) {
            Decoded::Live(header) => (header, true),
            Decoded::Removed(header) => (header, false),
            Decoded::Damaged => return,
        };
        if offset + header.record_len() > file_len {
            return;
        }
        extent.len = offset + header.record_len();
        if live {
            let record = Arc::new(Record::new(Arc::clone(&extent.segment), offset, header));
            extent.records.push(Arc::clone(&record));
            index.insert(record);
        }
    }
}

/// With read-ahead on, a scan of the headers would pull the bodies between them off the disk too.
#[cfg(target_os = "linux")]
fn read_ahead(file: &File, on: bool) {
    use rustix::fs::{Advice, fadvise};
    let _ = fadvise(file, 0, None, if on { Advice::Normal } else { Advice::Random });
}

#[cfg(not(target_os = "linux"))]
fn read_ahead(_: &File, _: bool) {}

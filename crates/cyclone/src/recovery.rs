//! Rebuilds the index from record headers at start.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fanlight_system::system;

use crate::Error;
use crate::folder::Folder;
use crate::format::{self, Decoded, Header, HeaderBytes, SEGMENT_HEADER_LEN};
use crate::index::Index;
use crate::log::Extent;
use crate::record::Record;
use crate::segment::Segment;

/// A disk answers many reads at once in about the time of one.
const SIDE_BY_SIDE: usize = 16;
/// A segment this short has been read whole with its front, so its headers file saves nothing.
const PAGE_LEN: u64 = 4096;

/// Indexes the segments, which must be given oldest first: a crash can leave two records for one
/// alternate, and the later one wins.
pub(crate) fn load(
    folder: &Folder,
    ids: &[u64],
    capacity: u64,
    index: &Arc<Index>,
) -> Result<VecDeque<Extent>, Error> {
    let mut extents = VecDeque::new();
    for ids in ids.chunks(SIDE_BY_SIDE) {
        std::thread::scope(|scope| {
            let readers: Vec<_> =
                ids.iter().map(|id| scope.spawn(|| read(folder, *id, capacity, index))).collect();
            for reader in readers {
                let Some(extent) = reader.join().expect("reading a segment does not panic")? else {
                    continue;
                };
                extent.records.iter().for_each(|record| index.insert(Arc::clone(record)));
                extents.push_back(extent);
            }
            Ok::<_, Error>(())
        })?;
    }
    Ok(extents)
}

/// Finds the live records of one segment, or deletes it if it cannot be read.
fn read(folder: &Folder, id: u64, capacity: u64, index: &Arc<Index>) -> Result<Option<Extent>, Error> {
    let path = folder.segment_path(id);
    let file = File::options().read(true).write(true).open(&path).map_err(Error::io("open", &path))?;
    let file_len = file.metadata().map_err(Error::io("open", &path))?.len();

    // With read-ahead on, a scan of the headers would pull the bodies between them off the disk too.
    system().set_read_ahead(&file, false);
    let mut front = [0; SEGMENT_HEADER_LEN as usize];
    if file.read_exact_at(&mut front, 0).is_err() || front[..] != format::segment_header(id) {
        index.counters.damaged.add(1);
        tracing::warn!(segment = ?path, "deleting a cache segment that is damaged or of an unknown version");
        return fs::remove_file(&path).map(|()| None).map_err(Error::io("delete", &path));
    }

    let segment = Segment::new(id, path, file, capacity.max(file_len), Arc::downgrade(index))?;
    let mut extent = Extent::new(segment);
    if file_len > PAGE_LEN {
        follow_headers_file(&mut extent, file_len);
    }
    scan(&mut extent, file_len);
    let segment = &extent.segment;
    system().set_read_ahead(&segment.file, true);
    if extent.len < file_len {
        index.counters.damaged.add(1);
        tracing::warn!(segment = ?segment.path, offset = extent.len, "cut a cache segment at a damaged record");
        // What the index does not know could never get a tombstone, so it must not stay on disk.
        segment.file.set_len(extent.len).map_err(Error::io("truncate", &segment.path))?;
    }
    Ok(Some(extent))
}

/// Takes all that the headers file lists, unless the segment disagrees about the last of it.
fn follow_headers_file(extent: &mut Extent, file_len: u64) {
    let (listed, mut last) = (extent.segment.headers.read(), None);
    for bytes in listed.as_chunks().0 {
        let Some(offset) = take(extent, bytes, file_len) else { break };
        last = Some((offset, bytes));
    }
    // The first word differs after a tombstone.
    let agrees = |(offset, bytes): (u64, &HeaderBytes)| {
        extent.segment.read_header(offset).is_ok_and(|stored| stored[4..] == bytes[4..])
    };
    if last.is_some_and(agrees) {
        extent.records.iter().for_each(|record| record.confirmed.store(false, Relaxed));
    } else {
        (extent.len, extent.count, extent.records) = (SEGMENT_HEADER_LEN, 0, Vec::new());
    }
}

/// Follows the rest of the chain of headers in the segment itself, and brings the headers file up to date.
fn scan(extent: &mut Extent, file_len: u64) {
    let (listed, mut found) = (extent.count, Vec::new());
    while let Ok(bytes) = extent.segment.read_header(format::align(extent.len))
        && take(extent, &bytes, file_len).is_some()
    {
        found.extend(bytes);
    }
    extent.segment.headers.keep_first(listed);
    extent.segment.headers.write(listed, &found);
}

/// Adds the next record and gives its offset, unless its header is damaged or it is cut short.
fn take(extent: &mut Extent, bytes: &HeaderBytes, file_len: u64) -> Option<u64> {
    let offset = format::align(extent.len);
    let (header, live) = match Header::decode(bytes, extent.segment.place(offset)) {
        Decoded::Live(header) => (header, true),
        Decoded::Removed(header) => (header, false),
        Decoded::Damaged => return None,
    };
    extent.len = Some(offset + header.record_len()).filter(|end| *end <= file_len)?;
    if live {
        extent.records.push(Arc::new(Record::new(Arc::clone(&extent.segment), offset, extent.count, header)));
    }
    extent.count += 1;
    Some(offset)
}

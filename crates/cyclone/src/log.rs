//! The one writer: appends to the newest segment, and reclaims others to stay within the budget.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fanlight_system::system;

use crate::folder::Folder;
use crate::format::{self, Header, SEGMENT_HEADER_LEN};
use crate::index::Index;
use crate::record::Record;
use crate::segment::Segment;
use crate::{Error, recovery};

/// For this many segments, one put spares every record that was used. After that it spares half a
/// segment at most, or a cache whose records are all in use would be copied whole for one put.
const GENEROUS_ROUNDS: usize = 4;

/// A segment as the writer sees it.
pub(crate) struct Extent {
    pub segment: Arc<Segment>,
    pub len: u64,
    /// The records that were ever written to it.
    pub count: u32,
    pub records: Vec<Arc<Record>>,
}

impl Extent {
    pub fn new(segment: Segment) -> Self {
        Self { segment: Arc::new(segment), len: SEGMENT_HEADER_LEN, count: 0, records: Vec::new() }
    }

    fn is_mostly_dead(&self) -> bool {
        self.segment.live_bytes.get() <= self.len / 2
    }
}

/// Which records of a reclaimed segment are copied forward.
#[derive(Clone, Copy)]
enum Spare {
    All,
    /// Those with a hit since they were written, the busiest first, up to this many bytes.
    Used(u64),
    Nothing,
}

pub(crate) struct Log {
    index: Arc<Index>,
    budget: u64,
    /// Oldest first.
    extents: VecDeque<Extent>,
    /// Whether the newest segment takes more records.
    appendable: bool,
    next_id: u64,
    /// Set when a segment was given up for a full disk, until a put succeeds.
    shed: bool,
    folder: Folder,
}

/// Small enough that evicting one costs little of the cache, large enough that few files are open.
fn segment_capacity(budget: u64) -> u64 {
    (budget / 64).min(64 << 20).max(budget / 256).min(4 << 30)
}

impl Log {
    pub fn open(folder: Folder, budget: u64, index: Arc<Index>) -> Result<Self, Error> {
        let listing = folder.list()?;
        let missing = folder.noted_segment_count().unwrap_or(0).saturating_sub(listing.segments.len());
        if missing > 0 {
            index.counters.damaged.add(missing as u64);
            tracing::warn!(missing, "cache segments have disappeared since the last run");
        }
        let extents = recovery::load(&folder, &listing.segments, segment_capacity(budget), &index)?;
        folder.note_segment_count(extents.len());
        index.counters.disk_bytes.add(extents.iter().map(|extent| extent.len).sum());

        let appendable = !extents.is_empty();
        let mut log =
            Self { index, budget, extents, appendable, next_id: listing.next_id, shed: false, folder };
        while log.index.counters.disk_bytes.get() > budget {
            log.reclaim(0, Spare::Nothing)?;
        }
        Ok(log)
    }

    pub fn put(&mut self, header: Header, meta: &[u8], body: &[u8]) -> Result<(), Error> {
        self.make_room(header.room())?;
        let record = match self.append(header, meta, body) {
            Err(error) if self.shed_for(&error) => self.append(header, meta, body),
            appended => appended,
        }?;
        self.shed = false;
        // The old record gets its tombstone only now, so a crash leaves one of the two.
        self.index.insert(record);
        Ok(())
    }

    /// Gives up the oldest segment if the disk is full, so that a cache with a budget larger than
    /// its disk still turns over. If that does not help, the rest is kept.
    fn shed_for(&mut self, error: &Error) -> bool {
        if !error.is_disk_full() || self.shed || self.extents.len() < 2 {
            return false;
        }
        self.shed = true;
        tracing::warn!(%error, "the disk is full before the cache's budget is");
        self.reclaim(0, Spare::Nothing).is_ok()
    }

    fn make_room(&mut self, record_len: u64) -> Result<(), Error> {
        // A record costs either some padding or, at most, the header of a new segment.
        let needed = record_len + SEGMENT_HEADER_LEN;
        let mut rounds = 0;
        while self.index.counters.disk_bytes.get() + needed > self.budget {
            let sealed = self.extents.len() - usize::from(self.appendable);
            if let Some(position) = self.extents.iter().take(sealed).position(Extent::is_mostly_dead) {
                self.reclaim(position, Spare::All)?;
            } else {
                let limit = if rounds < GENEROUS_ROUNDS { u64::MAX } else { self.extents[0].len / 2 };
                self.reclaim(0, Spare::Used(limit))?;
                rounds += 1;
            }
        }
        Ok(())
    }

    /// Deletes a segment, after copying forward the records to spare.
    fn reclaim(&mut self, position: usize, spare: Spare) -> Result<(), Error> {
        self.appendable &= position + 1 < self.extents.len();
        let mut records = std::mem::take(&mut self.extents[position].records);
        records.retain(|record| record.live.load(Relaxed));
        // Cached, because readers change the counts during the sort.
        records.sort_by_cached_key(|record| Reverse(record.hits.load(Relaxed)));
        if let Err(error) = self.carry_chosen(&records, spare) {
            self.index.counters.write_errors.add(1);
            tracing::warn!(%error, "evicting cache records that could not be copied forward");
        }
        let evicted = records.iter().filter(|record| self.index.unlink(record)).count();
        self.index.counters.evictions.add(evicted as u64);

        self.folder.note_segment_count(self.extents.len() - 1);
        // On failure the segment stays in the list and in the budget, and is tried again.
        self.extents[position].segment.unlink()?;
        self.index.counters.disk_bytes.sub(self.extents[position].len);
        self.extents.remove(position);
        Ok(())
    }

    fn carry_chosen(&mut self, records: &[Arc<Record>], spare: Spare) -> Result<(), Error> {
        let mut carried = 0;
        for record in records {
            let hits = record.hits.load(Relaxed);
            match spare {
                Spare::All => self.carry(record, hits)?,
                Spare::Used(limit) if hits > 0 && carried + record.len() <= limit => {
                    carried += record.len();
                    self.carry(record, 0)?;
                }
                Spare::Used(_) | Spare::Nothing => {}
            }
        }
        Ok(())
    }

    fn carry(&mut self, record: &Arc<Record>, hits: u8) -> Result<(), Error> {
        let mut payload = Vec::with_capacity(record.header.payload_len());
        if let Err(cause) = record.read(|chunk| payload.extend_from_slice(chunk)) {
            self.index.drop_damaged(record, &cause);
            return Ok(());
        }
        let (meta, body) = payload.split_at(record.header.meta_len.into());
        let copy = self.append(record.header, meta, body)?;
        copy.hits.store(hits, Relaxed);
        copy.last_use.store(record.last_use.load(Relaxed), Relaxed);
        // The original needs no tombstone: its segment is about to go.
        self.index.link(copy);
        Ok(())
    }

    fn append(&mut self, header: Header, meta: &[u8], body: &[u8]) -> Result<Arc<Record>, Error> {
        if !self.newest_takes(header.room()) {
            self.start_segment(header.room())?;
        }
        let extent = self.extents.back_mut().expect("a segment was just found or made");
        let (segment, start) = (&extent.segment, format::align(extent.len));
        let filler = header.filler(start);
        let offset = format::align(start + filler.map_or(0, |filler| filler.record_len()));
        let number = extent.count + u32::from(filler.is_some());
        let record = Arc::new(Record::new(Arc::clone(segment), offset, number, header));
        let filled = filler.map_or(Ok(()), |filler| segment.write_filler(start, extent.count, &filler));
        if let Err(cause) = filled.and_then(|()| segment.write_record(&record, meta, body)) {
            // If this fails too, the length is off and the next put starts another segment.
            let _ = segment.file.set_len(extent.len);
            segment.headers.keep_first(extent.count);
            return Err(Error::io("write", &segment.path)(cause));
        }
        record.warmth.set_verified(segment.epoch(), system().coarse_seconds());
        self.index.counters.disk_bytes.add(offset + record.len() - extent.len);
        extent.len = offset + record.len();
        extent.count = number + 1;
        extent.records.push(Arc::clone(&record));
        Ok(record)
    }

    fn newest_takes(&mut self, record_len: u64) -> bool {
        let Some(extent) = self.extents.back().filter(|_| self.appendable) else { return false };
        if !extent.segment.is_as_left(extent.len) {
            extent.segment.distrust();
            self.appendable = false;
        }
        self.appendable && format::align(extent.len) + record_len <= extent.segment.mapping.capacity()
    }

    fn start_segment(&mut self, record_len: u64) -> Result<(), Error> {
        let id = self.next_id;
        self.next_id += 1;
        let capacity = segment_capacity(self.budget).max(SEGMENT_HEADER_LEN + record_len);
        let segment =
            Segment::create(id, self.folder.segment_path(id), capacity, Arc::downgrade(&self.index))?;
        self.extents.push_back(Extent::new(segment));
        self.appendable = true;
        self.index.counters.disk_bytes.add(SEGMENT_HEADER_LEN);
        self.folder.note_segment_count(self.extents.len());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::ErrorKind;

    use super::*;
    use crate::Key;

    #[test]
    fn a_full_disk_costs_one_segment_until_a_put_succeeds() {
        let dir = tempfile::tempdir().unwrap();
        let mut log = Log::open(Folder::lock(dir.path()).unwrap(), 1 << 20, Arc::new(Index::new())).unwrap();
        let body = [1; 20_000];
        let put = |log: &mut Log, n| log.put(Header::new(Key([n; 16]), 0, b"", &body), b"", &body).unwrap();
        let failure = |kind: ErrorKind| Error::io("write", dir.path())(kind.into());
        (0..5).for_each(|n| put(&mut log, n));

        assert!(!log.shed_for(&failure(ErrorKind::PermissionDenied)));
        assert!(log.shed_for(&failure(ErrorKind::StorageFull)));
        assert!(!log.shed_for(&failure(ErrorKind::StorageFull)));
        assert!(log.index.tags(Key([0; 16])).is_empty());
        assert_eq!(log.index.counters.keys.get(), 4);

        put(&mut log, 5);
        assert!(log.shed_for(&failure(ErrorKind::StorageFull)));
    }
}

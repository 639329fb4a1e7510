//! Writes to Cyclone behind the backs of requests, since one put may have to evict, and the disk may be slow.
//!
//! A write that waits is read in place of what it will replace, so it takes effect at once.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use cyclone::{Cyclone, Extent, Hit, Key};
use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;
use tokio::task::spawn_blocking;

/// The bytes that may wait for each [`Lane`], or an eighth of a cache that is smaller.
const ALLOWANCE: [usize; 2] = [16 << 20, 32 << 20];
/// What a waiting write costs beside its bytes.
const OVERHEAD: usize = 256;
const CLOSING_TIMEOUT: Duration = Duration::from_secs(1);

/// Each has its own allowance, so that bodies cannot crowd out the records that say what is current.
#[derive(Clone, Copy)]
pub enum Lane {
    Record,
    Body,
}

pub enum Cached {
    Stored(Hit),
    Waiting(Arc<Put>),
}

pub struct Put {
    pub lane: Lane,
    pub meta: Vec<u8>,
    pub body: Bytes,
}

type Place = ([u8; 16], u32);

struct Write {
    /// `None` removes. Removals need no allowance, since there is at most one for each record of the cache.
    put: Option<Arc<Put>>,
    /// False while it is being written.
    is_queued: bool,
}

#[derive(Default)]
struct Backlog {
    writes: BTreeMap<Place, Write>,
    order: VecDeque<Place>,
    bytes: [usize; 2],
}

#[derive(Default)]
struct Shared {
    backlog: Mutex<Backlog>,
    /// False only while nothing waits. It changes under the lock, and spares most hits that lock.
    has_writer: AtomicBool,
    progress: Notify,
    idle: Condvar,
}

pub struct WriteBehind {
    pub cyclone: Arc<Cyclone>,
    shared: Arc<Shared>,
}

impl Put {
    fn weight(&self) -> usize {
        self.body.len() + OVERHEAD
    }
}

impl Backlog {
    fn forget(&mut self, write: Option<Write>) {
        if let Some(put) = write.and_then(|write| write.put) {
            self.bytes[put.lane as usize] -= put.weight();
        }
    }

    /// A place that is written again keeps its place in the order.
    fn add(&mut self, place: Place, put: Option<Put>) {
        if let Some(put) = &put {
            self.bytes[put.lane as usize] += put.weight();
        }
        let old = self.writes.insert(place, Write { put: put.map(Arc::new), is_queued: true });
        if !old.as_ref().is_some_and(|old| old.is_queued) {
            self.order.push_back(place);
        }
        self.forget(old);
    }

    fn next(&mut self, done: Option<Place>) -> Option<(Place, Option<Arc<Put>>)> {
        let written =
            done.filter(|place| !self.writes[place].is_queued).and_then(|place| self.writes.remove(&place));
        self.forget(written);
        let place = self.order.pop_front()?;
        let write = self.writes.get_mut(&place)?;
        write.is_queued = false;
        Some((place, write.put.clone()))
    }
}

impl WriteBehind {
    pub fn new(cyclone: Cyclone) -> WriteBehind {
        WriteBehind { cyclone: Arc::new(cyclone), shared: Arc::default() }
    }

    pub fn get(&self, key: Key, tag: u32) -> Option<Cached> {
        let waiting = || self.shared.backlog.lock().writes.get(&(key.0, tag)).map(|write| write.put.clone());
        let waiting = self.shared.has_writer.load(SeqCst).then(waiting).flatten();
        waiting.map_or_else(|| self.cyclone.get(key, tag).map(Cached::Stored), |put| put.map(Cached::Waiting))
    }

    pub fn is_waiting(&self, key: Key, tag: u32) -> bool {
        self.shared.backlog.lock().writes.contains_key(&(key.0, tag))
    }

    pub fn waiting_bytes(&self) -> u64 {
        self.shared.backlog.lock().bytes.iter().sum::<usize>() as u64
    }

    /// False, with nothing changed, if too much is waiting already.
    pub fn put(&self, key: Key, tag: u32, put: Put) -> bool {
        self.change(|backlog| {
            let waiting = backlog.bytes[put.lane as usize];
            let allowance = ALLOWANCE[put.lane as usize].min(self.cyclone.max_body_len());
            let fits = waiting == 0 || waiting + put.weight() <= allowance;
            fits.then(|| backlog.add((key.0, tag), Some(put))).is_some()
        })
    }

    pub fn remove(&self, key: Key, is_chosen: impl Fn(u32) -> bool) {
        self.change(|backlog| {
            let mut tags = self.cyclone.tags(key);
            tags.extend(backlog.writes.range((key.0, 0)..=(key.0, u32::MAX)).map(|(place, _)| place.1));
            tags.into_iter().filter(|tag| is_chosen(*tag)).for_each(|tag| backlog.add((key.0, tag), None));
        });
    }

    /// Asks again after each write.
    pub async fn until(&self, mut holds: impl FnMut() -> bool) {
        loop {
            let progress = self.shared.progress.notified();
            if holds() {
                return;
            }
            progress.await;
        }
    }

    pub async fn flush(&self) {
        self.until(|| !self.shared.has_writer.load(SeqCst)).await;
    }

    fn change<T>(&self, change: impl FnOnce(&mut Backlog) -> T) -> T {
        let mut backlog = self.shared.backlog.lock();
        let outcome = change(&mut backlog);
        if !backlog.order.is_empty() && !self.shared.has_writer.swap(true, SeqCst) {
            drop(backlog);
            let (shared, cyclone) = (self.shared.clone(), self.cyclone.clone());
            spawn_blocking(move || shared.write_all(cyclone));
        }
        outcome
    }
}

impl Shared {
    fn write_all(&self, cyclone: Arc<Cyclone>) {
        let (mut backlog, mut done) = (self.backlog.lock(), None);
        while let Some((place @ (key, tag), put)) = backlog.next(done) {
            drop(backlog);
            self.progress.notify_waiters();
            match put.map(|put| cyclone.put(Key(key), tag, &put.meta, &put.body)) {
                None => cyclone.remove(Key(key), tag),
                // A cache that cannot be written only makes misses. Cyclone counts them; a warning for each would flood.
                Some(Err(error)) => tracing::debug!(%error, "not cached"),
                Some(Ok(())) => {}
            }
            (backlog, done) = (self.backlog.lock(), Some(place));
        }
        drop(cyclone);
        self.has_writer.store(false, SeqCst);
        drop(backlog);
        self.idle.notify_all();
        self.progress.notify_waiters();
    }
}

/// So that the folder can be opened again as soon as its cache is dropped.
impl Drop for WriteBehind {
    fn drop(&mut self) {
        let mut backlog = self.shared.backlog.lock();
        self.shared.idle.wait_while_for(
            &mut backlog,
            |_| self.shared.has_writer.load(SeqCst),
            CLOSING_TIMEOUT,
        );
    }
}

impl Cached {
    /// Whether reading it cannot block.
    pub fn is_warm(&self) -> bool {
        !matches!(self, Cached::Stored(hit) if !hit.is_warm())
    }

    pub fn meta(&self) -> &[u8] {
        match self {
            Cached::Stored(hit) => hit.meta(),
            Cached::Waiting(put) => &put.meta,
        }
    }

    pub fn body(&self) -> &[u8] {
        match self {
            Cached::Stored(hit) => hit.body(),
            Cached::Waiting(put) => &put.body,
        }
    }

    pub fn into_body(self) -> (Option<Extent>, Bytes) {
        match self {
            Cached::Stored(hit) => (Some(hit.extent()), hit.into_bytes()),
            Cached::Waiting(put) => (None, put.body.clone()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_see_every_write_at_once_and_the_disk_ends_up_with_the_last() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let (folder, _inside) = (tempfile::tempdir().unwrap(), runtime.enter());
        let cache = WriteBehind::new(Cyclone::open(folder.path(), 64 << 20).unwrap());
        let (mut random, mut model) = (fastrand::Rng::with_seed(4), BTreeMap::<Place, Bytes>::new());
        for version in 0..20_000u32 {
            let (key, tag) = ([random.u8(..4); 16], random.u32(..3));
            let found = cache.get(Key(key), tag).map(|found| found.into_body().1);
            assert_eq!(found.as_ref(), model.get(&(key, tag)));
            if random.u8(..5) == 0 {
                cache.remove(Key(key), |stored| stored >= tag);
                model.retain(|place, _| place.0 != key || place.1 < tag);
            } else {
                let body = Bytes::from(version.to_string());
                assert!(cache.put(
                    Key(key),
                    tag,
                    Put { lane: Lane::Record, meta: Vec::new(), body: body.clone() }
                ));
                model.insert((key, tag), body);
            }
        }
        runtime.block_on(cache.flush());
        assert_eq!(cache.waiting_bytes(), 0);
        drop(cache);
        let stored = Cyclone::open(folder.path(), 64 << 20).unwrap();
        assert_eq!(stored.stats().alternates, model.len() as u64);
        model
            .iter()
            .for_each(|((key, tag), body)| assert_eq!(stored.get(Key(*key), *tag).unwrap().body(), body));
    }
}

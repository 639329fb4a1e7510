//! Brings bodies from the store into the cache, with bounded memory.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use fanlight_backend::Error;
use fanlight_metadata::Redaction;
use fanlight_model::{Digest, Mask, SlotTable, SourceKey};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::{Line, Syncer};
use crate::Miss;
use crate::cache::entry::Entry;
use crate::cache::{CachedBody, File, Record};

/// All the bodies that are on the heap at one time.
pub const BUFFER_KIB: usize = 256 * 1024;
/// A larger source that only stands in is streamed, so that its first byte is not held up.
const MAX_FALLBACK_BYTES: u64 = 4 << 20;
const MAX_SOURCE_BYTES: u64 = 32 << 20;
const MAX_HEAP_ANSWER_BYTES: u64 = 256 << 10;
const WAIT_FOR_DISK: Duration = Duration::from_secs(1);
pub const FETCH_TIMEOUT: Duration = Duration::from_secs(20);

/// Bytes with their ETag, or `None` if the store no longer has them.
pub type Read = Result<Option<(Bytes, Digest)>, Error>;

/// Heap bytes that count against the limit for as long as a client is still reading them.
struct Counted {
    bytes: Bytes,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Waits for room on the heap.
pub(super) async fn reserve(kibibytes: &Arc<Semaphore>, bytes: u64) -> Result<OwnedSemaphorePermit, Miss> {
    let wanted = bytes.div_ceil(1024).min(BUFFER_KIB as u64) as u32;
    let permit = timeout(FETCH_TIMEOUT, kibibytes.clone().acquire_many_owned(wanted)).await;
    permit.ok().and_then(Result::ok).ok_or(Miss::Overloaded)
}

impl Syncer {
    pub fn is_streamed(&self, file: File, is_final: bool) -> bool {
        let cacheable = if is_final { self.cache.max_body_len().min(MAX_SOURCE_BYTES) } else { 0 };
        file.index.is_none() && file.len > cacheable.max(MAX_FALLBACK_BYTES)
    }

    /// Caches every body that some slot of the key answers with, and returns their total size.
    pub async fn prefetch(self: &Arc<Self>, key: &SourceKey) -> Result<u64, Miss> {
        let record = self.load(key, Record::Entry, &Bytes::new(), Line::Misses).await?;
        let entry = Entry::parse(&record).ok_or(Miss::Unavailable)?;
        let source_answers =
            Mask::raster_slots().any(|mask| entry.offer(mask).is_none_or(|offer| offer.variant.is_none()));
        let mut total = 0;
        for file in entry.files().filter(|file| file.index.is_some() || source_answers) {
            if file.len <= self.cache.max_body_len() && !self.is_streamed(file, true) {
                let location = entry.location(key.id(), file).ok_or(Miss::Unavailable)?;
                let body = self.fetch(key, file, location).await?.ok_or(Miss::Unavailable)?;
                self.cache.write_through(key.id(), file, &body).await;
                total += file.len;
            }
        }
        Ok(total)
    }

    /// `location` is a variant's object, or the source's ETag. `None` if the store no longer has these bytes.
    pub async fn fetch(
        self: &Arc<Self>,
        key: &SourceKey,
        file: File,
        location: String,
    ) -> Result<Option<CachedBody>, Miss> {
        if file.index.is_none() && self.origin_of(key).is_some() {
            // The download comes before room on the heap is taken, or an origin that hangs could hold all of that.
            let downloaded = timeout(FETCH_TIMEOUT, self.stores.sources.get(key.as_str(), Some(0..1))).await;
            downloaded.or(Err(Miss::Unavailable))?.map_err(|error| self.store_failed(&error))?;
        }
        let (syncer, id, key, name) = (self.clone(), key.id(), key.clone(), Digest::of(location.as_bytes()));
        self.fetch_by(id, name, file, async move { syncer.read(&key, file, &location).await }).await
    }

    /// Runs `read` unless the body is cached, or is being read under the same name.
    pub(super) async fn fetch_by(
        self: &Arc<Self>,
        id: Digest,
        name: Digest,
        file: File,
        read: impl Future<Output = Read> + Send + 'static,
    ) -> Result<Option<CachedBody>, Miss> {
        self.fetches.run((id, name), || self.clone().fetch_once(id, file, read)).await
    }

    async fn fetch_once(
        self: Arc<Self>,
        id: Digest,
        file: File,
        read: impl Future<Output = Read>,
    ) -> Result<Option<CachedBody>, Miss> {
        // An earlier flight may have landed since the caller looked.
        if let Some(content) = self.cache.body(id, file).await {
            return Ok(Some(content));
        }
        let permit = reserve(&self.buffers, file.len).await?;
        self.metrics.store_fetches.inc();
        let read = timeout(FETCH_TIMEOUT, read).await;
        let read = read.unwrap_or_else(|_| Err(Error::Unavailable("the store is too slow".into())));
        let Some((bytes, etag)) = read.map_err(|error| self.store_failed(&error))? else { return Ok(None) };
        let body = CachedBody::on_heap(Bytes::from_owner(Counted { bytes, _permit: permit }), etag);
        if file.len > self.cache.max_body_len() || !self.cache.put_body(id, file, &body) {
            return Ok(Some(body));
        }
        // An answer waits for the disk only to keep slow clients from holding the rest of the heap.
        if file.len > MAX_HEAP_ANSWER_BYTES && self.buffers.available_permits() < BUFFER_KIB / 2 {
            let _ = timeout(WAIT_FOR_DISK, self.cache.write_through(id, file, &body)).await;
            return Ok(self.cache.warm_body(id, file).or(Some(body)));
        }
        Ok(Some(body))
    }

    async fn read(&self, key: &SourceKey, file: File, name: &str) -> Read {
        if file.index.is_some() {
            let bytes = self.stores.verified_variant(name, file.len, file.hash).await?;
            if bytes.is_none() {
                self.metrics.store_damaged_variants.inc();
                self.damaged.insert(Digest::of(name.as_bytes()));
            }
            return Ok(bytes.map(|bytes| (bytes, file.hash)));
        }
        let Some(object) = self.stores.sources.get(key.as_str(), None).await? else { return Ok(None) };
        if object.meta.etag != name || object.meta.len != file.len {
            return Ok(None);
        }
        let bytes = object.bytes().await?;
        let redact = move || {
            let mut bytes = Vec::from(bytes);
            Redaction::of(&bytes).apply(0, &mut bytes);
            let etag = Digest::of(&bytes);
            (bytes.len() as u64 == file.len).then(|| (bytes.into(), etag))
        };
        spawn_blocking(redact).await.map_err(|error| Error::Unavailable(error.to_string()))
    }
}

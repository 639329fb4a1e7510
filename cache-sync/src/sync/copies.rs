//! Recognises a source that has a new ETag and the same bytes, as after a deploy that copies every file.

use std::time::Duration;

use fanlight_backend::Meta;
use fanlight_model::{Digest, Source, SourceKey};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Syncer;
use super::fetch::reserve;

/// Well within a lookup's time. A source that takes longer counts as changed until a job has read it.
const READ_TIMEOUT: Duration = Duration::from_secs(2);

impl Syncer {
    /// If `now` is a copy of the source that `described` is about, makes it describe that copy and returns true.
    pub(super) async fn adopt_copy(&self, key: &SourceKey, described: &mut Source, now: &Meta) -> bool {
        // An origin's ETags are hashes already.
        let may_be_copy = described.bytes == now.len
            && described.etag != now.etag
            && described.hash.is_some()
            && self.origin_of(key).is_none();
        let is_copy = may_be_copy && self.hash(key, now).await == described.hash;
        if is_copy {
            described.etag.clone_from(&now.etag);
        }
        is_copy
    }

    async fn hash(&self, key: &SourceKey, version: &Meta) -> Option<Digest> {
        let read = async {
            let permit = reserve(&self.buffers, version.len).await.ok()?;
            let object = self.stores.sources.get(key.as_str(), None).await.ok()?;
            let bytes = object.filter(|object| object.meta == *version)?.bytes().await.ok()?;
            spawn_blocking(move || (Digest::of(&bytes), permit).0).await.ok()
        };
        let name = (key.id(), version.identity());
        let remembered = self.hashes.get_or_insert_async(&name, async { read.await.ok_or(()) });
        timeout(READ_TIMEOUT, remembered).await.ok()?.ok()
    }
}

//! Finds a client's answer: in the cache, in the store, or failing both, a stand-in.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use cyclone::Extent;
use fanlight_model::{Choice, Client, Digest, Encoding, Format, Mask, SlotTable, SourceKey};
use tokio::time::timeout;

use crate::CacheSync;
use crate::entry::{Entry, Part};
use crate::shelf::Content;

/// While a slot is not made, its entry is checked this often, in case the change log misses the news.
const RECHECK_STAND_IN: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    pub body: Body,
    /// Where a body that is in the cache lies on disk.
    pub extent: Option<Extent>,
    pub len: u64,
    pub format: Format,
    pub encoding: Encoding,
    pub etag: Digest,
    /// The request's mask, after `?w=`.
    pub mask: Mask,
    pub is_final: bool,
    /// Whether the body was in the cache.
    pub is_hit: bool,
    pub source_len: u64,
}

#[derive(Clone, Debug)]
pub enum Body {
    Bytes(Bytes),
    /// A source too large to hold. Pass `version` to [`CacheSync::stream`].
    Streamed {
        version: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Miss {
    #[error("there is no such image")]
    NotFound,
    #[error("the store cannot be read")]
    Unavailable,
    #[error("too many requests are missing the cache")]
    Overloaded,
}

impl Answer {
    fn new(
        entry: Entry<'_>,
        choice: Choice,
        part: Part,
        Content { bytes, etag, extent }: Content,
        is_hit: bool,
    ) -> Answer {
        Answer {
            body: Body::Bytes(bytes),
            extent,
            len: part.len,
            format: part.format,
            encoding: part.encoding,
            etag,
            mask: choice.mask,
            is_final: choice.is_final() && choice.offer.variant == part.variant,
            is_hit,
            source_len: entry.source_part().len,
        }
    }
}

impl CacheSync {
    /// The answer, if it can be had without waiting for anything. Otherwise use [`CacheSync::answer`].
    pub fn hit(self: &Arc<Self>, key: &SourceKey, client: &Client) -> Option<Answer> {
        let id = key.id();
        let record = self.shelf.warm_entry(id)?;
        let entry = Entry::parse(record.body())?;
        if !self.config.wait_for_check.is_zero() && self.is_due(entry) {
            return None;
        }
        let choice = client.choose(&entry);
        let part = entry.part(choice.offer.variant)?;
        let content = self.shelf.warm_body(id, part)?;
        self.follow_up(key, id, entry, choice);
        Some(Answer::new(entry, choice, part, content, true))
    }

    pub async fn answer(self: &Arc<Self>, key: &SourceKey, client: &Client) -> Result<Answer, Miss> {
        let id = key.id();
        let mut record = self.record(key, id).await?;
        let mut refreshes_left = 2;
        loop {
            let entry = Entry::parse(&record).ok_or(Miss::Unavailable)?;
            let choice = client.choose(&entry);
            let part = entry.part(choice.offer.variant).ok_or(Miss::Unavailable)?;
            self.follow_up(key, id, entry, choice);
            if self.is_known_damaged(id, entry, part) {
                self.demand.damaged(key, self.clock.now());
                return self.stand_in(key, entry, client, choice).await;
            }
            let miss = match self.deliver(key, entry, choice, part).await {
                Ok(Some(answer)) => return Ok(answer),
                // Most often a newer manifest has superseded these bytes.
                Ok(None) if refreshes_left > 0 => match self.refresh(key).await {
                    Ok(newer) => {
                        (record, refreshes_left) = (newer, refreshes_left - 1);
                        continue;
                    }
                    Err(miss) => miss,
                },
                Ok(None) => Miss::Unavailable,
                Err(miss) => miss,
            };
            return if miss == Miss::NotFound {
                Err(miss)
            } else {
                self.stand_in(key, entry, client, choice).await
            };
        }
    }

    /// Caches every body that some slot of the key answers with, and returns their total size.
    pub async fn prefetch(self: &Arc<Self>, key: &SourceKey) -> Result<u64, Miss> {
        let record = self.refresh(key).await?;
        let entry = Entry::parse(&record).ok_or(Miss::Unavailable)?;
        let source_answers =
            Mask::raster_slots().any(|mask| entry.offer(mask).is_none_or(|offer| offer.variant.is_none()));
        let mut total = 0;
        for part in entry.parts().filter(|part| part.variant.is_some() || source_answers) {
            if part.len <= self.shelf.max_body_len() && !self.is_streamed(part, true) {
                total += self.fetch(key, entry, part).await?.ok_or(Miss::Unavailable).map(|_| part.len)?;
            }
        }
        Ok(total)
    }

    async fn record(self: &Arc<Self>, key: &SourceKey, id: Digest) -> Result<Bytes, Miss> {
        let Some(cached) = self.shelf.entry(id).await else {
            return if self.remembers(&self.absent, id) {
                Err(Miss::NotFound)
            } else {
                self.refresh(key).await
            };
        };
        let is_due = Entry::parse(&cached).is_none_or(|entry| self.is_due(entry));
        if self.config.wait_for_check.is_zero() || !is_due || self.remembers(&self.failing, id) {
            return Ok(cached);
        }
        match timeout(self.config.wait_for_check, self.refresh(key)).await {
            Ok(known @ (Ok(_) | Err(Miss::NotFound))) => known,
            _ => Ok(cached),
        }
    }

    fn age(&self, entry: Entry<'_>) -> Duration {
        // A check that lies in the future means that the clock was set back.
        Duration::from_millis(self.clock.now().abs_diff(entry.checked_at()))
    }

    fn is_due(&self, entry: Entry<'_>) -> bool {
        entry.checked_at() < self.trusted_since || self.age(entry) >= self.config.revalidate_after
    }

    /// Starts the background work that an answer calls for.
    fn follow_up(self: &Arc<Self>, key: &SourceKey, id: Digest, entry: Entry<'_>, choice: Choice) {
        if !choice.is_final() {
            self.demand.stand_in(key, choice.mask, self.clock.now());
        }
        if self.is_due(entry) || (!choice.is_final() && self.age(entry) >= RECHECK_STAND_IN) {
            self.refresh_in_background(key, id);
        }
    }

    /// `None` if the store no longer has the part.
    async fn deliver(
        self: &Arc<Self>,
        key: &SourceKey,
        entry: Entry<'_>,
        choice: Choice,
        part: Part,
    ) -> Result<Option<Answer>, Miss> {
        if let Some(content) = self.shelf.body(key.id(), part).await {
            return Ok(Some(Answer::new(entry, choice, part, content, true)));
        }
        let mut answer =
            Answer::new(entry, choice, part, Content::on_heap(Bytes::new(), part.binding), false);
        if self.is_streamed(part, answer.is_final) {
            answer.body = Body::Streamed { version: entry.source_etag().ok_or(Miss::Unavailable)?.into() };
            return Ok(Some(answer));
        }
        Ok(self
            .fetch(key, entry, part)
            .await?
            .map(|content| Answer::new(entry, choice, part, content, false)))
    }

    /// The chosen body cannot be had. Gives the nearest cached one that the client can show, or the source.
    async fn stand_in(
        self: &Arc<Self>,
        key: &SourceKey,
        entry: Entry<'_>,
        client: &Client,
        choice: Choice,
    ) -> Result<Answer, Miss> {
        let source = entry.source_part();
        let widths = entry.widths().unwrap_or_default();
        let wanted = widths[choice.mask.position()];
        let rank = |part: Part| {
            let Some(mask) = Mask::from_bits(part.tag) else { return Some(u32::MAX) };
            let can_show = part.format == source.format || client.accepts.format(part.format);
            let width = widths[mask.position()];
            let distance = if width >= wanted { width - wanted } else { (1 << 24) + wanted - width };
            (can_show && client.accepts.encoding(part.encoding)).then_some(distance)
        };
        let ranked: Vec<(u32, Part)> = entry.parts().filter_map(|part| Some((rank(part)?, part))).collect();
        if let Some((part, content)) = self.shelf.best_body(key.id(), &ranked).await {
            return Ok(Answer::new(entry, choice, part, content, true));
        }
        if choice.offer.variant.is_none() {
            return Err(Miss::Unavailable);
        }
        self.deliver(key, entry, choice, source).await?.ok_or(Miss::Unavailable)
    }
}

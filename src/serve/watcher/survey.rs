//! Finds out what has changed in a folder, on a thread of its own.
//!
//! Notifications say where to look. Listings of the whole folder find what they miss: changes from another
//! machine, and those that show through a link.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fanlight_backend::{Error, Listed, Meta, Stores};
use fanlight_model::{Digest, SourceKey};
use fanlight_system::{Place, system};
use futures::{TryStreamExt, future};
use tokio::sync::{Notify, mpsc};
use tokio::time::sleep;

const TICK: Duration = Duration::from_millis(100);
const SETTLE: Duration = Duration::from_secs(1);
/// The shortest rest between listings, and the rest for each second that one took: without notifications, and with them.
const RESTS: [(Duration, u32); 2] = [(Duration::from_secs(1), 9), (Duration::from_secs(3), 200)];

pub enum News {
    /// The files that were there at the start.
    Found(Vec<SourceKey>),
    /// Another folder has taken the root's place.
    Swapped,
    Changed(SourceKey),
    /// It has stopped changing. If it has the size that it had before, it may well have the same bytes.
    Settled {
        key: SourceKey,
        has_same_size: bool,
    },
}

/// A file's size, and a hash of its ETag.
type Version = (u64, Digest);
type Listing = BTreeMap<String, Version>;

fn version(meta: &Meta) -> Version {
    (meta.len, Digest::of(meta.etag.as_bytes()))
}

struct Survey {
    stores: Stores,
    news: mpsc::Sender<News>,
    /// `None` until a listing has succeeded.
    listing: Option<Listing>,
    /// When each file last changed, and its size before the first of those changes.
    unsettled: BTreeMap<String, (Instant, Option<u64>)>,
}

/// It ends when the receiver is dropped.
pub fn start(root: PathBuf, stores: Stores, rounds: Arc<Notify>) -> std::io::Result<mpsc::Receiver<News>> {
    let (news, receiver) = mpsc::channel(1024);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    let survey = Survey { stores, news, listing: None, unsettled: BTreeMap::new() };
    std::thread::Builder::new()
        .name("watcher".into())
        .spawn(move || runtime.block_on(survey.run(root, &rounds)))?;
    Ok(receiver)
}

impl Survey {
    async fn run(mut self, root: PathBuf, rounds: &Notify) {
        let identity = || root.metadata().ok().map(|folder| (folder.dev(), folder.ino()));
        let (mut watched, mut events, mut next_listing) =
            (identity(), system().notifications(root.clone()), Instant::now());
        while !self.news.is_closed() {
            if let Some(folder) = identity().filter(|folder| Some(*folder) != watched) {
                self.tell(News::Swapped).await;
                (watched, events, next_listing) =
                    (Some(folder), system().notifications(root.clone()), Instant::now());
            }
            if next_listing <= Instant::now() {
                // What has been mounted or made anew since the last listing has no watch yet.
                events.watch("");
                let took = self.look_below("").await;
                let (least, per_work) = RESTS[usize::from(events.are_complete())];
                next_listing = Instant::now() + least.max(took * per_work);
            }
            for place in events.take() {
                match place {
                    Place::Folder(prefix) if prefix.is_empty() => next_listing = Instant::now(),
                    Place::Folder(prefix) => _ = self.look_below(&prefix).await,
                    Place::File(key) => self.look_at(key).await,
                }
            }
            self.settle().await;
            rounds.notify_one();
            sleep(TICK).await;
        }
    }

    /// Returns how long the listing took, if it succeeded.
    async fn look_below(&mut self, prefix: &str) -> Duration {
        let started = Instant::now();
        let listed = self
            .stores
            .sources
            .list(prefix, "")
            .and_then(|Listed { key, meta }| future::ok((key, version(&meta))));
        let listed: Result<Listing, Error> = listed.try_collect().await;
        let listed = listed.inspect_err(|error| tracing::warn!(%error, "cannot look for changes"));
        let (Ok(listed), took) = (listed, started.elapsed()) else { return Duration::ZERO };
        let Some(known) = &self.listing else {
            if prefix.is_empty() {
                self.tell(News::Found(listed.keys().filter_map(|key| SourceKey::new(key).ok()).collect()))
                    .await;
                self.listing = Some(listed);
            }
            return took;
        };
        let below = known.range(prefix.to_owned()..).take_while(|(key, _)| key.starts_with(prefix));
        if !below.clone().eq(&listed) {
            let gone =
                below.filter(|(key, _)| !listed.contains_key(*key)).map(|(key, _)| (key.clone(), None));
            let gone: Vec<_> = gone.collect();
            for (key, now) in listed.into_iter().map(|(key, now)| (key, Some(now))).chain(gone) {
                self.note(key, now).await;
            }
        }
        took
    }

    async fn look_at(&mut self, key: String) {
        // A mount hides the files below its prefix. What cannot be looked at now is left to a listing.
        if self.stores.origin_of(&key).is_none()
            && let Ok(meta) = self.stores.sources.head(&key).await
        {
            self.note(key, meta.as_ref().map(version)).await;
        }
    }

    async fn note(&mut self, key: String, now: Option<Version>) {
        let Some(listing) = &mut self.listing else { return };
        let before = listing.get(&key).copied();
        // Not the sizes: a packed SVG is listed with another one than it is read with.
        if before.map(|before| before.1) == now.map(|now| now.1) {
            return;
        }
        let Ok(source) = SourceKey::new(&key) else { return };
        match now {
            Some(now) => listing.insert(key.clone(), now),
            None => listing.remove(&key),
        };
        self.unsettled.entry(key).or_insert((Instant::now(), before.map(|before| before.0))).0 =
            Instant::now();
        self.tell(News::Changed(source)).await;
    }

    async fn settle(&mut self) {
        let is_quiet = |(changed, _): &(Instant, _)| changed.elapsed() >= SETTLE;
        let quiet = self.unsettled.iter().filter(|(_, change)| is_quiet(change)).map(|(key, _)| key.clone());
        for key in quiet.collect::<Vec<_>>() {
            // A file that is still being written has sent no notification yet.
            self.look_at(key.clone()).await;
            if self.unsettled.get(&key).is_some_and(is_quiet)
                && let (Some((_, size_before)), Ok(source)) =
                    (self.unsettled.remove(&key), SourceKey::new(&key))
            {
                let size = self.listing.as_ref().and_then(|listing| listing.get(&key)).map(|now| now.0);
                self.tell(News::Settled {
                    key: source,
                    has_same_size: size.is_some() && size == size_before,
                })
                .await;
            }
        }
    }

    async fn tell(&self, news: News) {
        // With nobody to tell, the loop ends.
        let _ = self.news.send(news).await;
    }
}

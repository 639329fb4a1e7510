//! Stands in for S3's notifications: drops a changed file from the cache at once, and queues its job once it has settled.

mod survey;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use cache_sync::CacheSync;
use fanlight_backend::{JobQueue, Stores};
use fanlight_model::{Format, Job, Lane, Mask, SourceKey};
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, timeout};

use self::survey::News;
use super::queues::LocalQueues;

const FEED_EVERY: Duration = Duration::from_millis(25);
/// A folder that takes longer to list does not hold up the start.
const WAIT_FOR_LISTING: Duration = Duration::from_secs(1);

const MAX_BETWEEN_ROUNDS: Duration = Duration::from_secs(2);

pub struct Watcher {
    /// `None` for a site, which cannot be watched.
    news: Option<mpsc::Receiver<News>>,
    /// Notified each time that the survey has looked for changes.
    rounds: Option<Arc<Notify>>,
    backfill: bool,
    backlog: BTreeSet<SourceKey>,
    example: Option<SourceKey>,
}

impl Watcher {
    pub fn of_backlog(backlog: BTreeSet<SourceKey>) -> Watcher {
        Watcher { news: None, rounds: None, backfill: false, example: example_among(&backlog), backlog }
    }

    pub async fn watching(self, root: &Path, stores: &Stores, backfill: bool) -> std::io::Result<Watcher> {
        let rounds = Arc::new(Notify::new());
        let mut news = survey::start(std::path::absolute(root)?, stores.clone(), rounds.clone())?;
        let first = timeout(WAIT_FOR_LISTING, news.recv()).await;
        let mut watcher = Watcher { news: Some(news), rounds: Some(rounds), backfill, ..self };
        if let Ok(Some(News::Found(keys))) = first {
            watcher.example = example_among(&keys);
            watcher.add_to_backlog(keys);
        }
        Ok(watcher)
    }

    /// Some image that is known.
    pub fn example(&self) -> Option<&SourceKey> {
        self.example.as_ref()
    }

    fn add_to_backlog(&mut self, keys: Vec<SourceKey>) {
        self.backlog
            .extend(keys.into_iter().filter(|key| self.backfill && Format::may_be_image(key.as_str())));
    }

    pub async fn run(mut self, stores: Stores, sync: Arc<CacheSync>, queues: LocalQueues) {
        tokio::join!(doubt_while_stuck(self.rounds.take(), &sync), self.feed(stores, &sync, queues));
    }

    /// Queues one job at a time, so that the jobs for images that visitors are waiting for go first.
    async fn feed(mut self, stores: Stores, sync: &Arc<CacheSync>, queues: LocalQueues) {
        let mut changed = BTreeMap::new();
        loop {
            let news = async { self.news.as_mut()?.recv().await };
            let news = tokio::select! {
                Some(news) = news => Some(news),
                () = sleep(FEED_EVERY), if !(changed.is_empty() && self.backlog.is_empty()) => None,
                else => return,
            };
            match news {
                // What was cached before this listing may have changed before it too.
                Some(News::Found(keys)) => {
                    sync.doubt_all();
                    self.add_to_backlog(keys);
                }
                Some(News::Swapped) => sync.doubt_all(),
                // If this fails, the job's entry in the change log does the same a little later.
                Some(News::Changed(key)) => _ = sync.invalidate(key.id()).await,
                Some(News::Settled { key, has_same_size }) => {
                    let job = if has_same_size {
                        job_for_copy(&stores, &key).await
                    } else {
                        Some(Job::warm_up(key.clone()))
                    };
                    changed.extend(job.map(|job| (key, job)));
                }
                None => {}
            }
            let (slots, bulk) = (queues.of(Lane::Slots), queues.of(Lane::Bulk));
            if slots.ready() == 0
                && let Some((key, job)) = changed.pop_first()
                && slots.send(std::slice::from_ref(&job), Duration::ZERO).await.is_err()
            {
                changed.insert(key, job);
            }
            if bulk.ready() == 0
                && let Some(key) = self.backlog.pop_first()
                && bulk.send(&[Job::warm_up(key.clone()).in_bulk()], Duration::ZERO).await.is_err()
            {
                self.backlog.insert(key);
            }
        }
    }
}

/// A listing that hangs on one subfolder keeps the survey from seeing any change. Requests then look for themselves.
async fn doubt_while_stuck(rounds: Option<Arc<Notify>>, sync: &CacheSync) {
    let Some(rounds) = rounds else { return };
    let mut was_stuck = false;
    loop {
        let is_stuck = timeout(MAX_BETWEEN_ROUNDS, rounds.notified()).await.is_err();
        if is_stuck {
            sync.doubt_all();
            if !was_stuck {
                tracing::info!("the folder takes long to list, so until then requests check their own files");
            }
        }
        was_stuck = is_stuck;
    }
}

fn example_among<'a>(keys: impl IntoIterator<Item = &'a SourceKey>) -> Option<SourceKey> {
    keys.into_iter().find(|key| Format::is_image_name(key.as_str())).cloned()
}

/// A deploy copies every file. That is no reason to make a slot that the image did not have.
async fn job_for_copy(stores: &Stores, key: &SourceKey) -> Option<Job> {
    let manifest = stores.manifest(key.id()).await.ok()??.manifest.ok();
    let slot = manifest.and_then(|manifest| manifest.matrix.filled().iter().next());
    Some(Job::for_slot(key.clone(), slot.unwrap_or(Mask::DEFAULT)))
}

//! Lets a worker go on with other jobs while some wait for a slow origin.

use std::collections::HashMap;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use fanlight_backend::Stores;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

/// A job that has waited this long for its source makes way.
const WAIT_IN_TURN: Duration = Duration::from_millis(250);
/// The jobs of one queue that may wait for each origin.
const PLACES: usize = 4;
/// An origin whose places stay taken for this long is stuck, until one is free again.
const WAIT_FOR_PLACE: Duration = Duration::from_secs(2);

struct Places {
    free: Semaphore,
    is_stuck: AtomicBool,
}

/// For one queue.
pub struct Turns {
    /// Held from before a message is received, so that no more are taken than can be worked on.
    intake: Semaphore,
    work: Semaphore,
    /// By each origin's prefix. There are none for a lone source, which has nobody to make way for.
    places: HashMap<String, Places>,
    /// How many jobs can be in hand.
    pub jobs: usize,
}

pub struct Turn<'a> {
    turns: &'a Turns,
    intake: Option<SemaphorePermit<'a>>,
    work: Option<SemaphorePermit<'a>>,
}

impl Turns {
    pub fn new(side_by_side: usize, stores: &Stores) -> Turns {
        let mut places = HashMap::new();
        if !stores.sources.mounts().is_empty() {
            for origin in stores.origins() {
                places.insert(
                    origin.prefix().into(),
                    Places { free: Semaphore::new(PLACES), is_stuck: false.into() },
                );
            }
        }
        let jobs = side_by_side + PLACES * places.len();
        Turns { intake: Semaphore::new(side_by_side), work: Semaphore::new(side_by_side), places, jobs }
    }

    pub async fn take(&self) -> Turn<'_> {
        Turn { turns: self, intake: self.intake.acquire().await.ok(), work: None }
    }
}

impl Places {
    async fn take(&self) -> Option<SemaphorePermit<'_>> {
        let patience = if self.is_stuck.load(Ordering::Relaxed) { Duration::ZERO } else { WAIT_FOR_PLACE };
        let place = timeout(patience, self.free.acquire()).await.ok().and_then(Result::ok);
        self.is_stuck.store(place.is_none(), Ordering::Relaxed);
        place
    }
}

/// How a job's download from an origin went.
pub enum Ahead<E> {
    /// It is done, or is left to the job.
    Ready,
    Failed(E),
    /// It was not tried, since the origin holds up enough jobs already.
    NoPlace,
}

impl Turn<'_> {
    /// Runs a download from the origin with this prefix, and makes way if that takes long.
    pub async fn fetch_ahead<E>(
        &mut self,
        prefix: &str,
        fetch: impl Future<Output = Result<(), E>>,
    ) -> Ahead<E> {
        let Some(places) = self.turns.places.get(prefix) else { return Ahead::Ready };
        self.work = None;
        let Some(_place) = places.take().await else { return Ahead::NoPlace };
        let mut fetch = pin!(fetch);
        let fetched = match timeout(WAIT_IN_TURN, &mut fetch).await {
            Ok(fetched) => fetched,
            Err(_) => {
                self.intake = None;
                fetch.await
            }
        };
        fetched.map_or_else(Ahead::Failed, |()| Ahead::Ready)
    }

    pub async fn begin_work(&mut self) {
        if self.work.is_none() {
            self.work = self.turns.work.acquire().await.ok();
        }
    }
}

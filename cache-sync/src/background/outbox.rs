//! Jobs on their way to the queue.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use fanlight_backend::JobQueue;
use fanlight_model::Job;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::sleep;

use crate::metrics::Metrics;

const CAPACITY: usize = 1024;
const BATCH: usize = 50;
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);

pub struct Outbox {
    /// Locked while a batch is under way, so that a drain waits for it.
    queue: Option<tokio::sync::Mutex<Arc<dyn JobQueue>>>,
    /// How long a first job waits for more.
    gather: Duration,
    jobs: Mutex<VecDeque<Job>>,
    posted: Notify,
    metrics: Metrics,
}

impl Outbox {
    pub fn new(queue: Option<Arc<dyn JobQueue>>, gather: Duration, metrics: &Metrics) -> Outbox {
        let (queue, metrics) = (queue.map(Into::into), metrics.clone());
        Outbox { queue, gather, jobs: Mutex::default(), posted: Notify::new(), metrics }
    }

    /// Whether there is a queue, and room on the way to it.
    pub fn post(&self, job: Job) -> bool {
        let mut jobs = self.jobs.lock();
        let is_taken = self.queue.is_some() && jobs.len() < CAPACITY;
        if is_taken {
            jobs.push_back(job);
            self.posted.notify_one();
        } else if self.queue.is_some() {
            self.metrics.jobs_dropped.inc();
        }
        is_taken
    }

    pub async fn run(&self, failed: impl Fn(&Job) + Copy) {
        loop {
            self.posted.notified().await;
            if !self.gather.is_zero() {
                sleep(self.gather).await;
            }
            self.drain(failed).await;
        }
    }

    /// `failed` hears of each job that the queue did not take.
    pub async fn drain(&self, failed: impl Fn(&Job)) {
        let Some(queue) = &self.queue else { return };
        let queue = queue.lock().await;
        while let batch @ [_, ..] = &self.take_batch()[..] {
            match queue.send(batch, Duration::ZERO).await {
                Ok(()) => self.metrics.jobs_queued.inc_by(batch.len() as u64),
                Err(error) => {
                    tracing::warn!(%error, "cannot queue jobs; later misses will");
                    self.metrics.jobs_dropped.inc_by(batch.len() as u64);
                    sleep(PAUSE_AFTER_ERROR).await;
                    batch.iter().for_each(&failed);
                }
            }
        }
    }

    pub(super) fn take_batch(&self) -> Vec<Job> {
        let (mut jobs, mut batch) = (self.jobs.lock(), Vec::<Job>::new());
        while batch.len() < BATCH
            && let Some(job) = jobs.pop_front()
        {
            if !batch.iter_mut().any(|earlier| earlier.absorb(&job)) {
                batch.push(job);
            }
        }
        batch
    }
}

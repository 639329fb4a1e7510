//! Takes messages from a queue and runs their jobs.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use fanlight_backend::{Aws, Clock, Delivery, Error, JobQueue, Queues};
use fanlight_model::Priority;
use fanlight_settings::WorkerSettings;
use prometheus::Registry;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::event::jobs_for_bucket;
use crate::{Budget, Isolated, Outcome, Reconciler};

const MAX_RENDITION_JOBS: usize = 4;
const LONG_POLL: Duration = Duration::from_secs(20);
/// Longer than a lease, so that a dead worker's message comes back to find the lease expired.
const VISIBILITY: Duration = Duration::from_secs(60);
const EXTEND_EVERY: Duration = Duration::from_secs(20);
const RETRY_AFTER: Duration = Duration::from_secs(15);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(2);

pub struct Worker {
    pub(crate) reconciler: Reconciler,
    pub(crate) queue: Queues,
    source_bucket: Option<String>,
    source_prefix: String,
}

impl Worker {
    /// `source_prefix` is taken off the keys of S3 notifications.
    pub fn new(reconciler: Reconciler, queue: Arc<dyn JobQueue>, source_prefix: String) -> Worker {
        Worker { source_prefix, ..Worker::with_queues(reconciler, Queues::new(queue)) }
    }

    /// A worker that serves each of these queues side by side.
    pub fn with_queues(reconciler: Reconciler, queue: Queues) -> Worker {
        Worker { reconciler, queue, source_bucket: None, source_prefix: String::new() }
    }

    /// The worker for the buckets and the queue that the settings name. Adds its counters to `registry`.
    pub async fn on_aws(settings: &WorkerSettings, registry: &Registry) -> Result<Worker, Error> {
        let aws = Aws::connect(&settings.aws)
            .await?
            .with_max_source_bytes(settings.recipe.recipe().max_source_bytes);
        let (stores, queue) = tokio::try_join!(aws.stores(), aws.queues())?;
        let encoder = Isolated::new(&settings.encoder).map_err(|error| Error::Setup(error.to_string()))?;
        let (recipe, fan_out) = (settings.recipe.recipe(), settings.fan_out.fan_out());
        let reconciler =
            Reconciler::new(stores, Arc::new(encoder), recipe, fan_out, Clock::system(), registry)
                .with_renditions(settings.renditions.clone())
                .with_paths(settings.recipe.paths());
        Ok(Worker {
            source_bucket: settings.aws.source_bucket().ok().map(str::to_owned),
            source_prefix: settings.aws.source_prefix().into(),
            ..Worker::with_queues(reconciler, queue)
        })
    }

    /// Serves every queue until `stop`, which hands the current jobs back.
    pub async fn run(&self, stop: CancellationToken) {
        // A page asks for many renditions at once, and each is too small to fill more than one core.
        let side_by_side =
            std::thread::available_parallelism().map_or(1, usize::from).min(MAX_RENDITION_JOBS);
        let mut loops = Vec::new();
        for (priority, queue) in self.queue.each() {
            let count = if priority == Priority::Rendition { side_by_side } else { 1 };
            loops.extend((0..count).map(|_| self.serve(&**queue, &stop)));
        }
        futures::future::join_all(loops).await;
    }

    async fn serve(&self, queue: &dyn JobQueue, stop: &CancellationToken) {
        let budget = Budget { deadline: None, stop: stop.clone() };
        while let Some(received) = stop.run_until_cancelled(queue.receive(LONG_POLL, VISIBILITY)).await {
            let result = match received {
                Ok(Some(delivery)) => self.process(queue, &delivery, &budget).await,
                Ok(None) => Ok(()),
                Err(error) => Err(error),
            };
            if let Err(error) = result {
                tracing::error!(%error, "the worker will try again");
                // The pause keeps an outage from using up the tries of every waiting job.
                if !matches!(error, Error::Withheld(_)) {
                    stop.run_until_cancelled(sleep(PAUSE_AFTER_ERROR)).await;
                }
            }
        }
    }

    async fn process(&self, queue: &dyn JobQueue, delivery: &Delivery, budget: &Budget) -> Result<(), Error> {
        let keep_hidden = async {
            loop {
                sleep(EXTEND_EVERY).await;
                if let Err(error) = queue.hide(delivery, VISIBILITY).await {
                    tracing::warn!(%error, "cannot extend a message's visibility");
                }
            }
        };
        let handled = tokio::select! {
            biased;
            handled = pin!(self.handle(&delivery.body, budget)) => handled,
            never = keep_hidden => never,
        };
        match handled {
            Ok(()) => queue.acknowledge(delivery).await,
            Err(error) => {
                // Without this it still comes back, only later.
                let _ = queue.hide(delivery, RETRY_AFTER).await;
                Err(error)
            }
        }
    }

    /// Does what one message asks. `Ok` means that the message can be deleted.
    pub(crate) async fn handle(&self, body: &str, budget: &Budget) -> Result<(), Error> {
        self.run_jobs(body, budget).await.inspect_err(|_| self.reconciler.metrics.job_errors.inc())
    }

    async fn run_jobs(&self, body: &str, budget: &Budget) -> Result<(), Error> {
        let jobs = match jobs_for_bucket(body, self.source_bucket.as_deref(), &self.source_prefix) {
            Ok(jobs) => jobs,
            Err(error) => {
                tracing::error!(%error, "moving a message to the dead-letter queue");
                return self.queue.dead_letter(body).await;
            }
        };
        for job in jobs {
            // A new message, because waiting for a turn must not count towards the dead-letter queue.
            if let Outcome::Later { job, delay } = self.reconciler.reconcile(job, budget).await? {
                self.queue.send(&[job], delay).await?;
            }
        }
        Ok(())
    }
}

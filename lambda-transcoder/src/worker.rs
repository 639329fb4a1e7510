//! Takes messages from a queue and runs their jobs.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use fanlight_backend::{Aws, Clock, Delivery, Error, JobQueue, Queues};
use fanlight_model::{Job, Lane};
use fanlight_settings::WorkerSettings;
use prometheus::Registry;
use serde_json::Value;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::busy::Busy;
use crate::event::jobs_for_bucket;
use crate::turns::{Ahead, Turn, Turns};
use crate::{Budget, Isolated, Outcome, Reconciler};

const MAX_RENDITION_JOBS: usize = 4;
/// Under an endless stream of visitors who wait, the normal pass still gets a turn this often.
const MAX_GIVING_WAY: Duration = Duration::from_secs(30);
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
    /// The jobs that visitors are waiting for.
    awaited: Busy,
}

/// A page asks for many renditions at once, and each is too small to fill more than one core.
pub(crate) fn side_by_side() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).min(MAX_RENDITION_JOBS)
}

impl Worker {
    /// `source_prefix` is taken off the keys of S3 notifications.
    pub fn new(reconciler: Reconciler, queue: Arc<dyn JobQueue>, source_prefix: String) -> Worker {
        Worker { source_prefix, ..Worker::with_queues(reconciler, Queues::new(queue)) }
    }

    /// A worker that serves each of these queues side by side.
    pub fn with_queues(reconciler: Reconciler, queue: Queues) -> Worker {
        Worker {
            reconciler,
            queue,
            source_bucket: None,
            source_prefix: String::new(),
            awaited: Busy::default(),
        }
    }

    /// The worker for the buckets and the queue that the settings name. Adds its counters to `registry`.
    pub async fn on_aws(settings: &WorkerSettings, registry: &Registry) -> Result<Worker, Error> {
        let aws = Aws::connect(&settings.aws)
            .await?
            .with_max_source_bytes(settings.recipe.recipe().max_source_bytes);
        let (stores, queue) = tokio::try_join!(aws.stores(), aws.queues())?;
        let encoder = Isolated::new(&settings.encoder).map_err(|error| Error::Setup(error.to_string()))?;
        let (recipe, fan_out) = (settings.recipe.recipe(), settings.fan_out.fan_out());
        let mut reconciler = Reconciler::new(
            stores,
            Arc::new(encoder.with_spares()),
            recipe,
            fan_out,
            Clock::system(),
            registry,
        )
        .with_renditions(settings.renditions.clone())
        .with_paths(settings.recipe.paths());
        if let Some(cdn) = aws.cdn() {
            reconciler = reconciler.behind(cdn, Arc::new(queue.clone()), settings.aws.cdn_paths_per_day());
        }
        Ok(Worker {
            source_bucket: settings.aws.source_bucket().ok().map(str::to_owned),
            source_prefix: settings.aws.source_prefix().into(),
            ..Worker::with_queues(reconciler, queue)
        })
    }

    /// Serves every queue until `stop`, which hands the current jobs back.
    pub async fn run(&self, stop: CancellationToken) {
        let mut lanes = Vec::new();
        for (lane, queue) in self.queue.lanes() {
            let count = if matches!(lane, Lane::Awaited | Lane::Renditions) { side_by_side() } else { 1 };
            lanes.push((&**queue, Turns::new(count, &self.reconciler.stores)));
        }
        let mut loops = Vec::new();
        for (queue, turns) in &lanes {
            loops.extend((0..turns.jobs).map(|_| self.serve(*queue, turns, &stop)));
        }
        futures::future::join_all(loops).await;
    }

    /// For a store that has no lifecycle rule and no schedule: expires and evicts renditions, for as long as it is polled.
    #[doc(hidden)]
    pub async fn look_after_renditions(&self) {
        self.reconciler.look_after_renditions().await;
    }

    async fn serve(&self, queue: &dyn JobQueue, turns: &Turns, stop: &CancellationToken) {
        let budget = Budget { deadline: None, stop: stop.clone() };
        let receive = || async { (turns.take().await, queue.receive(LONG_POLL, VISIBILITY).await) };
        while let Some((mut turn, received)) = stop.run_until_cancelled(receive()).await {
            let result = match received {
                Ok(Some(delivery)) => self.process(queue, &delivery, &budget, &mut turn).await,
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

    async fn process(
        &self,
        queue: &dyn JobQueue,
        delivery: &Delivery,
        budget: &Budget,
        turn: &mut Turn<'_>,
    ) -> Result<(), Error> {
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
            handled = pin!(self.handle(&delivery.body, budget, Some(turn))) => handled,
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
    pub(crate) async fn handle(
        &self,
        body: &str,
        budget: &Budget,
        turn: Option<&mut Turn<'_>>,
    ) -> Result<(), Error> {
        self.run_jobs(body, budget, turn).await.inspect_err(|_| self.reconciler.metrics.job_errors.inc())
    }

    async fn run_jobs(
        &self,
        body: &str,
        budget: &Budget,
        mut turn: Option<&mut Turn<'_>>,
    ) -> Result<(), Error> {
        let jobs = match jobs_for_bucket(body, self.source_bucket.as_deref(), &self.source_prefix) {
            Ok(jobs) => jobs,
            // A schedule sends this one.
            Err(_) if serde_json::from_str::<Value>(body).is_ok_and(|body| body["fanlight"] == "trim") => {
                return self.reconciler.trim_on_schedule(budget).await;
            }
            Err(error) => {
                tracing::error!(%error, "moving a message to the dead-letter queue");
                return self.queue.dead_letter(body).await;
            }
        };
        for job in jobs {
            self.reconciler.doubt_origin(&job);
            if let Some(turn) = &mut turn {
                if let Some(origin) = self.reconciler.origin_needed_by(&job) {
                    match turn.fetch_ahead(origin.prefix(), self.reconciler.fetch_ahead(&job)).await {
                        Ahead::Ready => {}
                        Ahead::Failed(error) => return Err(error),
                        Ahead::NoPlace => {
                            self.queue.send(&[job], RETRY_AFTER).await?;
                            continue;
                        }
                    }
                }
                turn.begin_work().await;
            }
            // A new message, because waiting for a turn must not count towards the dead-letter queue.
            if let Outcome::Later { job, delay } = self.run_job(job, budget).await? {
                self.queue.send(&[job], delay).await?;
            }
        }
        Ok(())
    }

    /// All who wait get a quick file before anyone gets a normal one.
    async fn run_job(&self, job: Job, budget: &Budget) -> Result<Outcome, Error> {
        let _in_hand =
            (job.lane() == Lane::Awaited && !job.renditions.is_empty()).then(|| self.awaited.enter());
        // In a queue that it shares, it would hold up the slots. There its lower priority must do.
        if job.lane() == Lane::Renditions && self.queue.lanes().any(|(lane, _)| lane == Lane::Renditions) {
            budget.stop.run_until_cancelled(timeout(MAX_GIVING_WAY, self.awaited.until_idle())).await;
        }
        self.reconciler.reconcile_after_doubt(job, budget).await
    }
}

//! One invocation of the Lambda function.

use std::time::Duration;

use aws_lambda_events::sqs::{SqsBatchResponse, SqsEvent};
use fanlight_backend::{Clock, EmbeddedMetrics, Error};
use prometheus::Registry;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::{Budget, Worker, probe};

/// The end of an invocation is kept for publishing and for handing on: this share of it, up to the limit.
const RESERVE_SHARE: f64 = 0.2;
const MAX_RESERVE: Duration = Duration::from_secs(15);
/// A transcode that began later than this would have so little time that it could be taken to hang.
const LATEST_START_SHARE: f64 = 0.3;

/// A new distribution's name and its permissions take a while to be known everywhere.
const PROBE_FOR: Duration = Duration::from_secs(90);
const PROBE_EVERY: Duration = Duration::from_secs(5);

pub struct Function {
    worker: Worker,
    metrics: EmbeddedMetrics,
}

impl Function {
    /// `registry` is the one that holds the worker's counters.
    pub fn new(worker: Worker, registry: Registry) -> Function {
        Function { worker, metrics: EmbeddedMetrics::new(registry) }
    }

    #[doc(hidden)]
    pub fn with_all_metrics(mut self, publishes_all: bool) -> Function {
        self.metrics.publishes_all = publishes_all;
        self
    }

    /// Takes a batch from SQS, and answers with the messages to retry. Any other payload is taken
    /// to be one message: a job, or a notification straight from S3, SNS or EventBridge.
    /// `{"fanlight": "self-test"}` runs [`Worker::self_test`], and is an error if a check fails.
    pub async fn invoke(&self, payload: Value, time_left: Duration) -> Result<Value, Error> {
        if payload["fanlight"] == "self-test" {
            return self.self_test().await;
        }
        if payload["fanlight"] == "deployed" {
            return self.after_deployment(payload["url"].as_str().unwrap_or_default(), time_left).await;
        }
        let started = Instant::now();
        let deadline = started + time_left - time_left.mul_f64(RESERVE_SHARE).min(MAX_RESERVE);
        let budget = || {
            let is_late = started.elapsed() > time_left.mul_f64(LATEST_START_SHARE);
            Budget { deadline: Some(if is_late { started } else { deadline }), ..Budget::default() }
        };
        if payload["Records"][0]["eventSource"] != "aws:sqs" {
            return self.worker.handle(&payload.to_string(), &budget(), None).await.map(|()| json!({}));
        }
        let batch: SqsEvent = serde_json::from_value(payload)
            .map_err(|error| Error::Setup(format!("the SQS event is malformed: {error}")))?;
        let mut reply = SqsBatchResponse::default();
        for message in batch.records {
            if let Err(error) =
                self.worker.handle(message.body.as_deref().unwrap_or_default(), &budget(), None).await
            {
                tracing::error!(%error, message_id = message.message_id, "the message will be retried");
                // Without an id it cannot fail alone.
                reply.add_failure(message.message_id.ok_or(error)?);
            }
        }
        Ok(json!(reply))
    }

    async fn self_test(&self) -> Result<Value, Error> {
        let checks = self.worker.self_test().await;
        let failed = checks.iter().filter(|check| !check.ok);
        let causes: Vec<String> =
            failed.map(|check| format!("cannot {}: {}", check.name, check.detail)).collect();
        match causes.is_empty() {
            true => Ok(json!({ "ok": true, "version": env!("CARGO_PKG_VERSION"), "checks": checks })),
            false => Err(Error::Setup(format!("the self-test failed: {}", causes.join("; ")))),
        }
    }

    /// Fetches a picture through the CDN, and then clears it, since the new settings may have made its copies wrong.
    /// If the edge is broken, those copies are all that visitors have.
    async fn after_deployment(&self, url: &str, time_left: Duration) -> Result<Value, Error> {
        let give_up_at = Instant::now() + PROBE_FOR.min(time_left / 2);
        let is_late = || Instant::now() + PROBE_EVERY > give_up_at;
        while let Err(error) = probe(url).await {
            if is_late() {
                return Err(Error::Setup(format!("no picture comes through the CDN: {error}")));
            }
            sleep(PROBE_EVERY).await;
        }
        while let Err(error) = self.worker.reconciler.invalidate_everything().await {
            if is_late() || !matches!(error, Error::Unavailable(_)) {
                return Err(error);
            }
            sleep(PROBE_EVERY).await;
        }
        Ok(json!({ "ok": true }))
    }

    /// Log lines that give CloudWatch the counters that have moved since the last call.
    pub fn metric_lines(&self, function_name: &str) -> Vec<Value> {
        self.metrics.lines(function_name, Clock::system().now())
    }
}

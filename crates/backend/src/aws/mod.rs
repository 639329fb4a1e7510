//! S3 and SQS.

mod cloudfront;
pub mod facts;
mod rest;
mod s3;
mod sqs;

use std::sync::Arc;
use std::time::Duration;

use aws_config::retry::RetryConfig;
use aws_config::timeout::TimeoutConfig;
use aws_config::{BehaviorVersion, SdkConfig};
use aws_sdk_s3::error::{ProvideErrorMetadata, SdkError};
use aws_smithy_http_client::tls::Provider;
use aws_smithy_http_client::tls::rustls_provider::CryptoMode;
use fanlight_model::{Job, Lane, Recipe};
use fanlight_settings::AwsSettings;
use futures::future::{BoxFuture, try_join_all};
use futures::{TryFutureExt, TryStreamExt};

use self::s3::S3Store;
pub use self::sqs::SqsQueue;
use crate::error::with_causes;
use crate::queues::lane_among;
use crate::{Cdn, Error, MainSource, ObjectStore, Queues, Stores};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Longer than a long poll. It does not cover a download's body, which the SDK watches for stalls.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(30);
const USUAL_TRUST: Duration = Duration::from_secs(300);
const ATTEMPTS: u32 = 3;
const CHECK_TIMEOUT: Duration = Duration::from_secs(5);

/// The buckets and the queue that the settings name. Credentials, region and endpoint come from
/// wherever the SDK usually finds them.
pub struct Aws {
    config: SdkConfig,
    settings: AwsSettings,
    /// For an origin: the largest source, and how long an answer is trusted.
    origin_limits: (u64, Duration),
}

impl Aws {
    pub fn connect(settings: &AwsSettings) -> BoxFuture<'_, Result<Aws, Error>> {
        Box::pin(Aws::load(settings))
    }

    async fn load(settings: &AwsSettings) -> Result<Aws, Error> {
        settings.require_any().map_err(Error::Setup)?;
        let timeouts = TimeoutConfig::builder()
            .connect_timeout(CONNECT_TIMEOUT)
            .operation_attempt_timeout(ATTEMPT_TIMEOUT);
        let config = aws_config::defaults(BehaviorVersion::latest())
            .http_client(
                aws_smithy_http_client::Builder::new()
                    .tls_provider(Provider::Rustls(CryptoMode::Ring))
                    .build_https(),
            )
            .retry_config(
                RetryConfig::standard()
                    .with_max_attempts(ATTEMPTS)
                    .with_initial_backoff(Duration::from_millis(200)),
            )
            .timeout_config(timeouts.build())
            .load()
            .await;
        match config.region() {
            Some(_) => Ok(Aws {
                config,
                settings: settings.clone(),
                origin_limits: (Recipe::default().max_source_bytes, USUAL_TRUST),
            }),
            None => Err(Error::Setup("no AWS region is set: set AWS_REGION".into())),
        }
    }

    pub fn with_max_source_bytes(mut self, bytes: u64) -> Aws {
        self.origin_limits.0 = bytes;
        self
    }

    /// How long an origin's answer is trusted.
    pub fn with_revalidation(mut self, after: Duration) -> Aws {
        self.origin_limits.1 = after;
        self
    }

    /// Keys are relative to `prefix`, which is empty or ends with a slash.
    fn bucket(&self, name: &str, prefix: &str) -> S3Store {
        S3Store::new(&self.config, name, prefix)
    }

    /// Both buckets, checked. A missing bucket answers `HEAD` just as a missing key does, so
    /// without the check a typo would read as "every source was deleted".
    pub async fn stores(&self) -> Result<Stores, Error> {
        let stores = self.unchecked_stores()?;
        tokio::try_join!(check(probe(&*stores.sources)), check(probe(&*stores.variants)))?;
        Ok(stores)
    }

    fn unchecked_stores(&self) -> Result<Stores, Error> {
        let main = match self.settings.source_url().map_err(Error::Setup)? {
            Some(url) => MainSource::Site(url),
            None => {
                let name = self.settings.source_bucket().map_err(Error::Setup)?;
                MainSource::Store(crate::with_svgz_unpacked(self.bucket(name, self.settings.source_prefix())))
            }
        };
        let sources = main.with_mounts(&self.settings.origin, self.origin_limits.0, self.origin_limits.1)?;
        let variants = self.bucket(self.settings.variant_bucket().map_err(Error::Setup)?, "");
        Ok(Stores { sources, variants: Arc::new(variants) })
    }

    /// The queue of `queue_url`, checked as far as this caller's permissions allow.
    pub async fn queue(&self) -> Result<SqsQueue, Error> {
        self.checked_queue(self.settings.queue_url().map_err(Error::Setup)?).await
    }

    /// That queue and the optional ones, checked likewise.
    pub async fn queues(&self) -> Result<Queues, Error> {
        let (normal, others) = tokio::try_join!(self.queue(), self.optional_queues())?;
        let add = |all: Queues, (lane, queue)| all.with_lane(lane, Arc::new(queue));
        Ok(others.into_iter().fold(Queues::new(Arc::new(normal)), add))
    }

    /// The distribution of `cdn_distribution`, unchecked.
    #[doc(hidden)]
    pub fn cdn(&self) -> Option<Arc<dyn Cdn>> {
        let id = self.settings.cdn_distribution()?.into();
        Some(Arc::new(cloudfront::Distribution { config: self.config.clone(), id }))
    }

    /// Moves each message of the dead-letter queue back to the queue of its kind, and returns how many.
    pub async fn redrive(&self) -> Result<u64, Error> {
        let (normal, others) = tokio::try_join!(self.queue(), self.optional_queues())?;
        let queue_of = |wanted| others.iter().find(|(lane, _)| *lane == wanted).map(|(_, queue)| queue);
        let home = |body: &str| {
            let lane = Job::from_json(body).map(|job| lane_among(&job, |lane| queue_of(lane).is_some()));
            lane.ok().and_then(queue_of).unwrap_or(&normal)
        };
        normal.redrive_to(home).await
    }

    async fn optional_queues(&self) -> Result<Vec<(Lane, SqsQueue)>, Error> {
        let mut checks = Vec::new();
        for lane in [Lane::Bulk, Lane::Awaited, Lane::Best] {
            if let Some(url) = self.settings.queue_url_of(lane) {
                checks.push(self.checked_queue(url).map_ok(move |queue| (lane, queue)));
            }
        }
        try_join_all(checks).await
    }

    fn checked_queue<'a>(&'a self, url: &'a str) -> BoxFuture<'a, Result<SqsQueue, Error>> {
        Box::pin(async move {
            let queue = SqsQueue::new(&self.config, url);
            check(queue.exists()).await?;
            Ok(queue)
        })
    }
}

/// No key that Fanlight uses begins with a dot, so this listing is short.
async fn probe(store: &dyn ObjectStore) -> Result<(), Error> {
    if store.as_origin().is_some() {
        // It may be down, and an edge must start all the same.
        return Ok(());
    }
    store.list(".fanlight", "").try_next().await.map(drop)
}

/// Only a fault in the set-up stops a start: an edge must be able to start in an outage and serve its cache.
async fn check(probe: impl Future<Output = Result<(), Error>>) -> Result<(), Error> {
    match tokio::time::timeout(CHECK_TIMEOUT, probe).await {
        Ok(Ok(())) => {}
        Ok(Err(error @ Error::Setup(_))) => return Err(error),
        Ok(Err(error)) => tracing::warn!(%error, "starting all the same"),
        Err(_) => tracing::warn!("AWS does not answer; starting all the same"),
    }
    Ok(())
}

fn status_of<E>(error: &SdkError<E>) -> Option<u16> {
    error.raw_response().map(|response| response.status().as_u16())
}

fn is_denied(status: Option<u16>, code: Option<&str>) -> bool {
    code.map_or(status == Some(403), |code| code.starts_with("AccessDenied") || code == "Forbidden")
}

/// `action` is the IAM action that the call needs, and `resource` what it was called on.
fn describe<E: ProvideErrorMetadata + std::error::Error + 'static>(
    action: &str,
    resource: &str,
    error: &SdkError<E>,
) -> Error {
    match status_of(error) {
        Some(status) => describe_reply(action, resource, status, error.code(), error.message()),
        None => Error::Unavailable(format!("{action} on {resource} failed: {}", with_causes(error))),
    }
}

fn describe_reply(
    action: &str,
    resource: &str,
    status: u16,
    code: Option<&str>,
    message: Option<&str>,
) -> Error {
    let message = message.map_or_else(String::new, |message| format!(": {message}"));
    if is_denied(Some(status), code) {
        return Error::Setup(format!("{action} is not allowed on {resource}{message}"));
    }
    match code.unwrap_or_default() {
        "NoSuchBucket" => Error::Setup(format!("the bucket of {resource} does not exist")),
        "NoSuchDistribution" => Error::Setup(format!("the distribution {resource} does not exist")),
        "InvalidObjectState" => {
            Error::Archived(format!("{resource} is archived, and cannot be read until it is restored"))
        }
        code if code == "QueueDoesNotExist" || code.ends_with("NonExistentQueue") => {
            Error::Setup(format!("the queue {resource} does not exist"))
        }
        code => {
            let text = format!("{action} on {resource} failed with {status} {code}{message}");
            // 301 is a bucket in another region, and what is left of 403 is bad credentials.
            if matches!(status, 301 | 403) { Error::Setup(text) } else { Error::Unavailable(text) }
        }
    }
}

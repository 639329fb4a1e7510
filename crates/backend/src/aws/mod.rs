//! S3 and SQS.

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
use fanlight_settings::AwsSettings;
use futures::TryStreamExt;

use self::s3::S3Store;
pub use self::sqs::SqsQueue;
use crate::{Error, ObjectStore, Stores};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Longer than a long poll. It does not cover a download's body, which the SDK watches for stalls.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(30);
const ATTEMPTS: u32 = 3;
const CHECK_TIMEOUT: Duration = Duration::from_secs(5);

/// The buckets and the queue that the settings name. Credentials, region and endpoint come from
/// wherever the SDK usually finds them.
pub struct Aws {
    config: SdkConfig,
    settings: AwsSettings,
}

impl Aws {
    pub async fn connect(settings: &AwsSettings) -> Result<Aws, Error> {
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
            Some(_) => Ok(Aws { config, settings: settings.clone() }),
            None => Err(Error::Setup("no AWS region is set: set AWS_REGION".into())),
        }
    }

    /// Keys are relative to `prefix`, which is empty or ends with a slash.
    fn bucket(&self, name: &str, prefix: &str) -> S3Store {
        S3Store::new(&self.config, name, prefix)
    }

    /// Both buckets, checked. A missing bucket answers `HEAD` just as a missing key does, so
    /// without the check a typo would read as "every source was deleted".
    pub async fn stores(&self) -> Result<Stores, Error> {
        let sources =
            self.bucket(self.settings.source_bucket().map_err(Error::Setup)?, self.settings.source_prefix());
        let variants = self.bucket(self.settings.variant_bucket().map_err(Error::Setup)?, "");
        // No key that Fanlight uses begins with a dot, so these listings are short.
        let probe = |store: &S3Store| {
            let mut listing = store.list(".fanlight", "");
            check(async move { listing.try_next().await.map(drop) })
        };
        tokio::try_join!(probe(&sources), probe(&variants))?;
        Ok(Stores { sources: Arc::new(sources), variants: Arc::new(variants) })
    }

    /// The queue, checked as far as this caller's permissions allow.
    pub async fn queue(&self) -> Result<SqsQueue, Error> {
        let queue = SqsQueue::new(&self.config, self.settings.queue_url().map_err(Error::Setup)?);
        check(queue.exists()).await?;
        Ok(queue)
    }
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

fn is_denied<E: ProvideErrorMetadata>(error: &SdkError<E>) -> bool {
    error
        .code()
        .map_or(status_of(error) == Some(403), |code| code.starts_with("AccessDenied") || code == "Forbidden")
}

/// `action` is the IAM action that the call needs, and `resource` what it was called on.
fn describe<E: ProvideErrorMetadata + std::error::Error + 'static>(
    action: &str,
    resource: &str,
    error: &SdkError<E>,
) -> Error {
    let code = error.code().unwrap_or_default();
    let message = error.message().map_or_else(String::new, |message| format!(": {message}"));
    if code == "NoSuchBucket" {
        Error::Setup(format!("the bucket of {resource} does not exist"))
    } else if code == "QueueDoesNotExist" || code.ends_with("NonExistentQueue") {
        Error::Setup(format!("the queue {resource} does not exist"))
    } else if is_denied(error) {
        Error::Setup(format!("{action} is not allowed on {resource}{message}"))
    } else if let Some(status) = status_of(error) {
        let text = format!("{action} on {resource} failed with {status} {code}{message}");
        // 301 is a bucket in another region, and what is left of 403 is bad credentials.
        if matches!(status, 301 | 403) { Error::Setup(text) } else { Error::Unavailable(text) }
    } else {
        let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
        Error::Unavailable(format!(
            "{action} on {resource} failed: {}",
            causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
        ))
    }
}

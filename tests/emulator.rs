//! The S3 and SQS backends against the emulator that `AWS_ENDPOINT_URL` names.

use std::collections::BTreeSet;
use std::time::Duration;

use aws_sdk_s3::config::{BehaviorVersion, Credentials, Region};
use aws_sdk_sqs::types::QueueAttributeName;
use fanlight_backend::{Aws, Condition, Error, JobQueue};
use fanlight_model::{Job, SourceKey};
use fanlight_settings::AwsSettings;
use fanlight_tests::{conformance, settings};
use futures::TryStreamExt;

const SECOND: Duration = Duration::from_secs(1);

/// Makes buckets and queues under names of its own.
struct Emulator {
    s3: aws_sdk_s3::Client,
    sqs: aws_sdk_sqs::Client,
}

impl Emulator {
    fn new() -> Emulator {
        let endpoint = std::env::var("AWS_ENDPOINT_URL").unwrap_or_default();
        assert!(
            endpoint.starts_with("http://127.0.0.1:"),
            "these tests need an emulator on loopback: run scripts/test-aws"
        );
        assert_eq!(std::env::var("AWS_EC2_METADATA_DISABLED").as_deref(), Ok("true"));
        macro_rules! configured {
            ($builder:expr) => {
                $builder
                    .behavior_version(BehaviorVersion::latest())
                    .credentials_provider(Credentials::new("test", "test", None, None, "dummy"))
                    .region(Region::new("us-east-1"))
                    .endpoint_url(&endpoint)
                    .http_client(aws_smithy_http_client::Builder::new().build_http())
                    .build()
            };
        }
        Emulator {
            s3: aws_sdk_s3::Client::from_conf(configured!(
                aws_sdk_s3::Config::builder().force_path_style(true)
            )),
            sqs: aws_sdk_sqs::Client::from_conf(configured!(aws_sdk_sqs::Config::builder())),
        }
    }

    async fn bucket(&self) -> String {
        let name = format!("conformance-{}", fastrand::u64(..));
        self.s3.create_bucket().bucket(&name).send().await.unwrap();
        name
    }

    /// The URL of a queue that has a dead-letter queue.
    async fn queue(&self) -> String {
        let name = format!("conformance-{}", fastrand::u64(..));
        let dead = self
            .sqs
            .create_queue()
            .queue_name(format!("{name}-dead"))
            .send()
            .await
            .unwrap()
            .queue_url
            .unwrap();
        let attributes = self
            .sqs
            .get_queue_attributes()
            .queue_url(dead)
            .attribute_names(QueueAttributeName::QueueArn)
            .send()
            .await
            .unwrap();
        let arn = &attributes.attributes.unwrap()[&QueueAttributeName::QueueArn];
        let policy = serde_json::json!({ "deadLetterTargetArn": arn, "maxReceiveCount": 5 }).to_string();
        let request =
            self.sqs.create_queue().queue_name(name).attributes(QueueAttributeName::RedrivePolicy, policy);
        request.send().await.unwrap().queue_url.unwrap()
    }
}

async fn connect(flags: &[&str]) -> Aws {
    Aws::connect(&settings::<AwsSettings>(flags)).await.unwrap()
}

#[tokio::test]
async fn s3_conforms_and_a_prefix_confines_it() {
    let emulator = Emulator::new();
    let (first, second) = (emulator.bucket().await, emulator.bucket().await);
    let confined =
        connect(&["--source-bucket", &first, "--source-prefix", "/up loads", "--variant-bucket", &second])
            .await;
    let whole = connect(&["--source-bucket", &second, "--variant-bucket", &first])
        .await
        .stores()
        .await
        .unwrap()
        .variants;
    whole.put("up loadsmore", "outside".into(), "text/plain", Condition::Always).await.unwrap();
    let confined = confined.stores().await.unwrap().sources;
    assert!(confined.list("", "").try_next().await.unwrap().is_none());
    conformance::check(&*confined).await;
    assert!(whole.head("up loads/race").await.unwrap().is_some());
}

#[tokio::test]
async fn sqs_delivers_batches_redelivers_and_redrives() {
    let queue = connect(&["--queue-url", &Emulator::new().queue().await]).await.queue().await.unwrap();
    let jobs: Vec<Job> =
        (0..23).map(|index| Job::warm_up(SourceKey::new(format!("é <{index}>&.jpg")).unwrap())).collect();
    queue.send(&jobs, Duration::ZERO).await.unwrap();
    let returned = queue.receive(SECOND, 600 * SECOND).await.unwrap().unwrap();
    queue.hide(&returned, Duration::ZERO).await.unwrap();
    queue.dead_letter("not a job").await.unwrap();
    assert_eq!(queue.redrive().await.unwrap(), 1);

    let mut bodies = BTreeSet::new();
    while let Some(delivery) = queue.receive(SECOND, 600 * SECOND).await.unwrap() {
        queue.acknowledge(&delivery).await.unwrap();
        bodies.insert(delivery.body);
    }
    assert_eq!(bodies, jobs.iter().map(Job::to_json).chain(["not a job".into()]).collect());
}

#[tokio::test]
async fn a_missing_bucket_or_queue_is_named() {
    let emulator = Emulator::new();
    let url = emulator.queue().await + "-typo";
    let aws = connect(&[
        "--source-bucket",
        "no-such-bucket",
        "--variant-bucket",
        &emulator.bucket().await,
        "--queue-url",
        &url,
    ])
    .await;
    for (error, name) in [(aws.stores().await.err(), "no-such-bucket"), (aws.queue().await.err(), &url)] {
        assert!(
            matches!(&error, Some(Error::Setup(text)) if text.contains(name) && text.contains("does not exist")),
            "{error:?}"
        );
    }
}

//! `fanlight doctor`: checks a deployment from the buckets to an edge, and says what to fix.

mod edge;
mod findings;
mod trigger;

use std::collections::BTreeSet;
use std::process::ExitCode;

use clap::Args;
use fanlight_backend::{Aws, ObjectStore, Origin, Stores, facts};
use fanlight_model::{Format, Lane, SourceKey};
use fanlight_settings::WorkerSettings;
use futures::future::join_all;
use futures::{StreamExt, TryStreamExt};
use lambda_transcoder::{Check, Worker};
use prometheus::Registry;
use serde_json::json;

use self::findings::Findings;

const FULL_RETENTION_SECONDS: u64 = 14 * 24 * 3600;
/// How far into a bucket to look for an image to try.
const SAMPLED_KEYS: usize = 1000;

#[derive(Args)]
pub struct Doctor {
    /// Also ask this edge for an image, such as http://127.0.0.1:8080
    #[arg(long, value_name = "URL")]
    edge: Option<String>,
    /// `fanlight worker` runs the jobs, not Lambda: test this machine as one
    #[arg(long)]
    worker: bool,
    #[command(flatten)]
    settings: WorkerSettings,
}

impl Doctor {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let aws = Aws::connect(&self.settings.aws).await?;
        let stores = facts::stores(&aws)?;
        self.settings.aws.queue_url().map_err(anyhow::Error::msg)?;
        let mut findings = Findings::default();
        origins(&mut findings, &stores).await;
        let image = match stores.sources.as_origin() {
            None => bucket(&mut findings, "source bucket", "source_bucket", &*stores.sources).await,
            Some(_) => {
                stores.list_sources("").next().await.and_then(|listed| SourceKey::new(listed.ok()?.key).ok())
            }
        };
        bucket(&mut findings, "variants bucket", "variant_bucket", &*stores.variants).await;
        let queues = self.queues(&mut findings, &aws).await;
        if let Some((_, arn)) =
            queues.iter().find(|(lane, _)| *lane == Lane::Slots && stores.sources.as_origin().is_none())
        {
            trigger::check(
                &mut findings,
                facts::notifications(&aws).await,
                arn,
                self.settings.aws.source_prefix(),
            );
        }
        if self.worker {
            match Worker::on_aws(&self.settings, &Registry::new()).await {
                Ok(worker) => self_test(&mut findings, "worker", worker.self_test().await),
                Err(error) => findings.fail("worker", error, "mend what is named above"),
            }
        } else {
            functions(&mut findings, &aws, &queues).await;
        }
        match &self.edge {
            Some(url) => edge::check(&mut findings, url, image.as_ref()).await,
            None => findings.warn("edge", "not checked", "name one with --edge URL"),
        }
        findings.finish()
    }

    /// The ARN of each queue that exists.
    async fn queues(&self, findings: &mut Findings, aws: &Aws) -> Vec<(Lane, String)> {
        let mut found = Vec::new();
        for (lane, setting) in [
            (Lane::Slots, "queue_url"),
            (Lane::Bulk, "bulk_queue_url"),
            (Lane::Awaited, "rendition_queue_url"),
            (Lane::Best, "best_queue_url"),
        ] {
            let Some(url) = self.settings.aws.queue_url_of(lane) else {
                findings.warn(setting, "not set, so its jobs share a queue with others", "give it a queue");
                continue;
            };
            let queue = match facts::queue(aws, url).await {
                Ok(queue) => queue,
                Err(error) => {
                    findings.fail(setting, error, "correct the setting, or allow the action");
                    continue;
                }
            };
            if !queue.has_dead_letter_queue {
                findings.fail(setting, "it has no dead-letter queue", "give it a redrive policy");
            } else if queue.retention_seconds < FULL_RETENTION_SECONDS {
                let hours = queue.retention_seconds / 3600;
                findings.warn(
                    setting,
                    format!("it drops a job after {hours} hours"),
                    "keep messages for 14 days",
                );
            } else {
                findings.pass(setting, format!("{url} has {} jobs waiting", queue.waiting));
            }
            found.push((lane, queue.arn));
        }
        found
    }
}

async fn origins(findings: &mut Findings, stores: &Stores) {
    for (origin, probed) in stores.origins().zip(join_all(stores.origins().map(Origin::probe)).await) {
        let (subject, fix) = match origin.prefix() {
            "" => ("origin".into(), "check source_url, source_ca and source_headers"),
            prefix => (format!("source {prefix}"), "check its url, ca and headers in sources"),
        };
        match (probed, origin.trouble()) {
            (Err(error), _) => findings.fail(&subject, error, fix),
            // Some sites answer a missing file with an error.
            (Ok(()), Some(trouble)) => findings.warn(&subject, trouble, fix),
            (Ok(()), None) => findings.pass(&subject, format!("{} answers", origin.name())),
        }
    }
}

/// Returns some image of the bucket.
async fn bucket(
    findings: &mut Findings,
    name: &str,
    setting: &str,
    store: &dyn ObjectStore,
) -> Option<SourceKey> {
    match store.list("", "").take(SAMPLED_KEYS).try_collect::<Vec<_>>().await {
        Ok(listed) => {
            let state = if listed.is_empty() { "is empty" } else { "can be listed" };
            findings.pass(name, format!("{} {state}", store.name()));
            let images = listed.into_iter().filter(|listed| Format::is_image_name(&listed.key));
            images.filter_map(|listed| SourceKey::new(listed.key).ok()).next()
        }
        Err(error) => {
            findings.fail(name, error, &format!("check {setting}, the region and the permissions"));
            None
        }
    }
}

/// The function tests itself, because only that shows what its own role and sandbox allow.
async fn functions(findings: &mut Findings, aws: &Aws, queues: &[(Lane, String)]) {
    let (mut functions, mut allowed) = (BTreeSet::new(), 0);
    for (_, arn) in queues {
        let mappings = match facts::mappings(aws, arn).await {
            Ok(mappings) => mappings,
            Err(error) => {
                findings.fail("function", error, "allow the action, or give --worker if no function is used");
                continue;
            }
        };
        if mappings.iter().any(|mapping| mapping.state == "Enabled") {
            findings.pass("function", format!("takes the jobs of {arn}"));
        } else {
            let fix =
                "create or enable its event source mapping, or give --worker if `fanlight worker` takes them";
            findings.fail("function", format!("none takes the jobs of {arn}"), fix);
        }
        allowed += mappings.iter().filter_map(|mapping| mapping.concurrency).sum::<u64>();
        functions.extend(mappings.into_iter().map(|mapping| mapping.function));
    }
    concurrency(findings, aws, allowed).await;
    for function in functions {
        match facts::invoke(aws, &function, &json!({ "fanlight": "self-test" })).await {
            Ok(Ok(reply)) => match serde_json::from_value(reply["checks"].clone()) {
                Ok(checks) => self_test(findings, "function", checks),
                Err(_) => {
                    findings.fail("function", format!("{function} has no self-test"), "deploy this release")
                }
            },
            Ok(Err(cause)) => findings.fail("function", cause, "see its settings, its role and its log"),
            Err(error) => findings.fail("function", error, "allow the action, and try again"),
        }
    }
}

/// `allowed` is how many functions the queues may start. A message that Lambda throttles waits half an hour.
async fn concurrency(findings: &mut Findings, aws: &Aws, allowed: u64) {
    let seen = |free| {
        format!("the account can run {free} unreserved functions at once, and the queues may start {allowed}")
    };
    match facts::unreserved_concurrency(aws).await {
        Ok(free) if free >= allowed => findings.pass("concurrency", seen(free)),
        Ok(free) => {
            findings.warn("concurrency", seen(free), "have Lambda's quota of concurrent executions raised")
        }
        Err(error) => findings.warn("concurrency", error, "allow the action"),
    }
}

fn self_test(findings: &mut Findings, subject: &str, checks: Vec<Check>) {
    for Check { name, ok, detail, .. } in checks {
        if ok {
            findings.pass(subject, format!("can {name}: {detail}"));
        } else {
            findings.fail(
                subject,
                format!("cannot {name}: {detail}"),
                "see its settings and its permissions",
            );
        }
    }
}

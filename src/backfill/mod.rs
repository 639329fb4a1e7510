//! `fanlight backfill`: jobs for the images that were uploaded before Fanlight was there.

mod estimate;

use std::time::Duration;

use anyhow::{Context, bail};
use clap::{Args, value_parser};
use fanlight_backend::{Aws, JobQueue, Listed, Meta, Queues};
use fanlight_model::{Format, Job, Priority, SourceKey};
use fanlight_settings::{AwsSettings, DataSettings};
use futures::{StreamExt, TryStreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};

use self::estimate::Estimate;
use crate::checkpoint::Checkpoint;
use crate::{terminal, urls};

/// A list of URLs gives no sizes.
const ASSUMED_BYTES: u64 = 1_000_000;
const PAGE: usize = 1000;
const CONCURRENT_BATCHES: usize = 8;

#[derive(Args)]
pub struct Backfill {
    /// Only the keys that begin with this, below the source prefix
    #[arg(default_value = "", hide_default_value = true)]
    prefix: String,
    /// List what would be queued, with its time and cost, and queue nothing
    #[arg(long)]
    dry_run: bool,
    /// For source_url or sources: a file of URLs, - for standard input, or a sitemap as a file or a URL
    #[arg(long, value_name = "FILE_OR_URL")]
    from: Option<String>,
    /// Begin after this key [default: where an interrupted run stopped]
    #[arg(long, value_name = "KEY", conflicts_with = "restart")]
    after: Option<String>,
    /// Begin at the first key, even if a run was interrupted
    #[arg(long)]
    restart: bool,
    /// How many functions or workers take these jobs; it is only for the estimate
    #[arg(long, value_name = "N", default_value = "6", value_parser = value_parser!(u32).range(1..))]
    concurrency: u32,
    #[command(flatten)]
    aws: AwsSettings,
    #[command(flatten)]
    data: DataSettings,
}

impl Backfill {
    pub async fn run(self) -> anyhow::Result<()> {
        let aws = Aws::connect(&self.aws).await?;
        let stores = aws.stores().await?;
        let queues = if self.dry_run { None } else { Some(aws.queues().await?) };
        if self.aws.own_queue_url(Priority::Bulk).is_none() {
            eprintln!("warning: bulk_queue_url is not set, so uploads and misses wait behind these jobs");
        }
        let prefix = self.prefix.trim_start_matches('/');
        let folder = self.data.folder(stores.sources.name()).ok();
        let mut checkpoint = Checkpoint::new(
            "backfill",
            folder,
            &[
                stores.sources.name(),
                stores.variants.name(),
                prefix,
                self.from.as_deref().unwrap_or_default(),
            ],
        );
        let after = self.after.clone().or_else(|| checkpoint.read().filter(|_| !self.restart));
        if let Some(after) = &after {
            eprintln!("Resuming after {after:?}; --restart begins at the first key.");
        }

        let progress = ProgressBar::no_length()
            .with_style(ProgressStyle::with_template("{spinner} {human_pos} images queued, {per_sec}")?);
        let (mut estimate, mut passed_over) = (Estimate::default(), 0);
        let after = after.as_deref().unwrap_or_default();
        let listing = match (stores.sources.as_origin(), &self.from) {
            (None, None) => {
                for mount in stores.sources.mounts() {
                    eprintln!(
                        "warning: {:?} is a site and cannot be listed; give its URLs with --from",
                        mount.prefix()
                    );
                }
                stores.sources.list(prefix, after)
            }
            (_, Some(_)) if stores.origins().next().is_none() => {
                bail!("--from is for source_url or sources; a bucket is listed")
            }
            (Some(_), None) => bail!("an origin cannot be listed: give --from a list of URLs or a sitemap"),
            (_, Some(place)) => {
                let found = urls::read(&stores, place).await?;
                passed_over = found.skipped;
                let keys = found
                    .keys
                    .into_iter()
                    .map(String::from)
                    .filter(|key| key.starts_with(prefix) && key.as_str() > after);
                let listed = keys
                    .map(|key| Ok(Listed { key, meta: Meta { len: ASSUMED_BYTES, etag: String::new() } }));
                stream::iter(listed.collect::<Vec<_>>()).boxed()
            }
        };
        let mut pages = listing.try_chunks(PAGE);
        let so_far = || format!("stopped after {} images; run it again to go on", progress.position());
        while let Some(page) = pages.try_next().await.map_err(|error| error.1).with_context(so_far)? {
            let mut jobs = Vec::new();
            for listed in &page {
                match SourceKey::new(&listed.key).ok().filter(|key| Format::may_be_image(key.as_str())) {
                    Some(key) => {
                        estimate.add(listed.meta.len);
                        jobs.push(Job::warm_up(key).in_bulk());
                    }
                    None => passed_over += 1,
                }
            }
            match &queues {
                Some(queues) => {
                    send(queues, &jobs).await.with_context(so_far)?;
                    if let Some(last) = page.last() {
                        checkpoint.write(&last.key);
                    }
                }
                None => progress.suspend(|| {
                    jobs.iter().try_for_each(|job| terminal::print(&terminal::plain(job.key.as_str())))
                })?,
            }
            progress.inc(jobs.len() as u64);
        }
        progress.finish_and_clear();
        let verb = if self.dry_run { "Would queue" } else { "Queued" };
        let (images, size) = (
            estimate.images,
            if self.from.is_some() { "taken to be 1 MB each".into() } else { terminal::size(estimate.bytes) },
        );
        let others = match self.from {
            Some(_) => urls::SKIPPED,
            None => "objects that are not named like images",
        };
        terminal::print(&format!("{verb} {images} images ({size}); passed over {passed_over} {others}."))?;
        if self.dry_run {
            terminal::print(&estimate.report(self.concurrency))?;
        } else {
            checkpoint.remove();
        }
        Ok(())
    }
}

async fn send(queues: &Queues, jobs: &[Job]) -> Result<(), fanlight_backend::Error> {
    let sends = stream::iter(jobs.chunks(10)).map(|batch| queues.send(batch, Duration::ZERO));
    sends.buffer_unordered(CONCURRENT_BATCHES).try_collect().await
}

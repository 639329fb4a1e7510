//! `fanlight backfill`: jobs for the images that were uploaded before Fanlight was there.

use std::time::Duration;

use anyhow::Context;
use clap::Args;
use fanlight_backend::{Aws, JobQueue};
use fanlight_model::{Format, Job, SourceKey};
use fanlight_settings::AwsSettings;
use futures::{StreamExt, TryStreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};

use crate::terminal;

const PAGE: usize = 1000;
const CONCURRENT_BATCHES: usize = 8;

#[derive(Args)]
pub struct Backfill {
    /// Only the keys that begin with this, below the source prefix
    #[arg(default_value = "", hide_default_value = true)]
    prefix: String,
    /// List what would be queued, and queue nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    aws: AwsSettings,
}

impl Backfill {
    pub async fn run(self) -> anyhow::Result<()> {
        let aws = Aws::connect(&self.aws).await?;
        let stores = aws.stores().await?;
        let queue = if self.dry_run { None } else { Some(aws.queue().await?) };
        let progress = ProgressBar::no_length()
            .with_style(ProgressStyle::with_template("{spinner} {human_pos} images queued, {per_sec}")?);
        let (mut bytes, mut passed_over) = (0, 0);
        let mut pages = stores.sources.list(self.prefix.trim_start_matches('/'), "").try_chunks(PAGE);
        let so_far = || format!("stopped after {} images; running it again is safe", progress.position());
        while let Some(page) = pages.try_next().await.map_err(|error| error.1).with_context(so_far)? {
            let mut jobs = Vec::new();
            for listed in page {
                match SourceKey::new(listed.key).ok().filter(|key| Format::may_be_image(key.as_str())) {
                    Some(key) => {
                        bytes += listed.meta.len;
                        jobs.push(Job::warm_up(key));
                    }
                    None => passed_over += 1,
                }
            }
            match &queue {
                Some(queue) => {
                    let sends = stream::iter(jobs.chunks(10)).map(|batch| queue.send(batch, Duration::ZERO));
                    sends
                        .buffer_unordered(CONCURRENT_BATCHES)
                        .try_collect::<()>()
                        .await
                        .with_context(so_far)?;
                }
                None => progress.suspend(|| {
                    jobs.iter().try_for_each(|job| terminal::print(&terminal::plain(job.key.as_str())))
                })?,
            }
            progress.inc(jobs.len() as u64);
        }
        progress.finish_and_clear();
        let verb = if self.dry_run { "Would queue" } else { "Queued" };
        let (images, size) = (progress.position(), terminal::size(bytes));
        Ok(terminal::print(&format!(
            "{verb} {images} images ({size}); passed over {passed_over} objects that are not named like images."
        ))?)
    }
}

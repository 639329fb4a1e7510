//! `fanlight gc`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use fanlight_backend::{Aws, Clock};
use fanlight_settings::{AwsSettings, DataSettings, ExpirySettings, SourceSizeSettings};
use lambda_transcoder::{Survey, survey_garbage};

use crate::checkpoint::Checkpoint;
use crate::{serve, terminal};

#[derive(Args)]
pub struct Gc {
    /// The folder or the URL that `serve` was given; without it, the buckets on AWS
    #[arg(value_name = "DIR_OR_URL")]
    folder: Option<PathBuf>,
    /// Count what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// Go on even if many images seem to have lost their source
    #[arg(long)]
    force: bool,
    /// Begin again, instead of going on from where an earlier run was interrupted
    #[arg(long)]
    restart: bool,
    #[command(flatten)]
    data: DataSettings,
    #[command(flatten)]
    expiry: ExpirySettings,
    #[command(flatten)]
    size: SourceSizeSettings,
    #[command(flatten)]
    aws: AwsSettings,
}

impl Gc {
    pub async fn run(self) -> anyhow::Result<()> {
        let origins = serve::Origins {
            settings: &self.aws.origin,
            max_bytes: self.size.max_source_bytes,
            longest_trust: Duration::ZERO,
        };
        let stores = match &self.folder {
            Some(place) if let Some(url) = serve::as_url(place) => {
                serve::Folders::of_origin(url, origins, &self.data)?.stores
            }
            Some(folder) => serve::Folders::of_folder(folder, origins, &self.data, false)?.stores,
            None => {
                Aws::connect(&self.aws)
                    .await?
                    .with_max_source_bytes(self.size.max_source_bytes)
                    .stores()
                    .await?
            }
        };
        let folder = self.data.folder(stores.sources.name()).ok().filter(|_| !self.dry_run);
        let mut checkpoint = Checkpoint::new("gc", folder, &[stores.sources.name(), stores.variants.name()]);
        let first_shard =
            checkpoint.read().and_then(|shard| shard.parse::<u8>().ok()).filter(|_| !self.restart);
        let mut survey = if first_shard.is_some() {
            eprintln!("Going on from an interrupted run; --restart begins again.");
            Survey::without_orphans()
        } else {
            survey_garbage(&stores).await?
        };
        survey.rendition_expiry = self.expiry.rendition_expiry;
        survey.max_rendition_bytes = self.expiry.max_rendition_bytes;
        if let Some((orphans, all)) = survey.mass_deletion().filter(|_| !self.force) {
            let warning = format!(
                "{orphans} of {all} images have no source in {}. Check the folder or URL, or source_bucket and \
                 source_prefix, and sources; if they really were deleted, give --force",
                terminal::plain(stores.sources.name())
            );
            anyhow::ensure!(self.dry_run, "nothing was removed, because {warning}");
            eprintln!("warning: {warning}");
        }
        let reached = |shard: u8| checkpoint.write(&shard.to_string());
        let collected = survey
            .collect_from(first_shard.unwrap_or(0), &stores, &Clock::system(), self.dry_run, reached)
            .await?;
        checkpoint.remove();
        let verb = if self.dry_run { "Would remove" } else { "Removed" };
        let (variants, size, manifests) =
            (collected.variants, terminal::size(collected.bytes), collected.manifests);
        Ok(terminal::print(&format!(
            "{verb} {variants} variants ({size}) and {manifests} manifests of deleted sources."
        ))?)
    }
}

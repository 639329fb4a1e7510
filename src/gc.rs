//! `fanlight gc`.

use std::path::PathBuf;

use clap::Args;
use fanlight_backend::{Aws, Clock};
use fanlight_settings::{AwsSettings, DataSettings};

use crate::{serve, terminal};

#[derive(Args)]
pub struct Gc {
    /// The folder that `serve` was given; without it, the buckets on AWS
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,
    /// Count what would be removed, and remove nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    data: DataSettings,
    #[command(flatten)]
    aws: AwsSettings,
}

impl Gc {
    pub async fn run(self) -> anyhow::Result<()> {
        let stores = match &self.folder {
            Some(folder) => serve::local_stores(folder, &self.data)?.0,
            None => Aws::connect(&self.aws).await?.stores().await?,
        };
        let collected = lambda_transcoder::collect_garbage(&stores, &Clock::system(), self.dry_run).await?;
        let verb = if self.dry_run { "Would remove" } else { "Removed" };
        let (variants, size, manifests) =
            (collected.variants, terminal::size(collected.bytes), collected.manifests);
        Ok(terminal::print(&format!(
            "{verb} {variants} variants ({size}) and {manifests} manifests of deleted sources."
        ))?)
    }
}

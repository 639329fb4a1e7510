//! `fanlight serve`: the whole system in one process, with folders for buckets.

mod folders;
mod queues;
mod watcher;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use cache_sync::{CacheSync, Config};
use clap::Args;
use edge_router::{Edge, Wiring};
use fanlight_backend::{Clock, Error, ObjectStore, Stores};
use fanlight_imaging::PIPELINE_VERSION;
use fanlight_model::layout;
use fanlight_settings::{
    CacheSettings, DataSettings, EncoderSettings, FanOutSettings, GeneralSettings, HttpSettings,
    OriginSettings, RecipeSettings, RenditionSettings,
};
use futures::TryStreamExt;
use lambda_transcoder::{Isolated, Reconciler, Worker};
use prometheus::Registry;

pub use self::folders::{Folders, Origins};
use self::queues::LocalQueues;
use self::watcher::Watcher;
use crate::urls;

const KEEP_CHANGES_MS: u64 = 120_000;

#[derive(Args)]
pub struct Serve {
    /// The folder of images, which is never written, or the URL that a site's images are below
    #[arg(value_name = "DIR_OR_URL")]
    folder: Option<PathBuf>,
    /// For sites: optimise now the images of a file of URLs, or of a sitemap as a file or a URL
    #[arg(long, value_name = "FILE_OR_URL", conflicts_with = "backfill")]
    backfill_from: Option<String>,
    /// Optimise the images that are there already now, instead of at their first request
    #[arg(long)]
    backfill: bool,
    #[command(flatten)]
    data: DataSettings,
    #[command(flatten)]
    origin: OriginSettings,
    #[command(flatten)]
    http: HttpSettings,
    #[command(flatten)]
    cache: CacheSettings,
    #[command(flatten)]
    recipe: RecipeSettings,
    #[command(flatten)]
    fan_out: FanOutSettings,
    #[command(flatten)]
    renditions: RenditionSettings,
    #[command(flatten)]
    encoder: EncoderSettings,
    #[command(flatten)]
    general: GeneralSettings,
}

/// The argument, if it is a URL and not a folder.
pub fn as_url(place: &Path) -> Option<&str> {
    place.to_str().filter(|text| urls::is_url(text))
}

impl Serve {
    fn folders(&self) -> anyhow::Result<Folders> {
        let origins = Origins {
            settings: &self.origin,
            max_bytes: self.recipe.recipe().max_source_bytes,
            longest_trust: self.cache.revalidate_after,
        };
        let url = match &self.folder {
            Some(folder) if as_url(folder).is_none() => {
                return Folders::of_folder(folder, origins, &self.data, true);
            }
            named => named.as_deref().and_then(as_url).or(self.origin.source_url.as_deref()),
        };
        let url = url.context("name a folder or a URL to serve, or set source_url")?;
        ensure!(!self.backfill, "a site cannot be listed: give --backfill-from a list of URLs or a sitemap");
        Folders::of_origin(url, origins, &self.data)
    }

    async fn watcher(&self, stores: &Stores) -> anyhow::Result<Watcher> {
        let mut backlog = BTreeSet::new();
        if let Some(place) = &self.backfill_from {
            ensure!(
                stores.origins().next().is_some(),
                "--backfill-from is for a site; for a folder, give --backfill"
            );
            let found = urls::read(stores, place).await?;
            println!("Queued {} images; skipped {} {}.", found.keys.len(), found.skipped, urls::SKIPPED);
            backlog = found.keys;
        }
        let watcher = Watcher::of_backlog(backlog);
        match &self.folder {
            Some(folder) if stores.sources.as_origin().is_none() => {
                Ok(watcher.watching(folder, stores, self.backfill).await?)
            }
            _ => Ok(watcher),
        }
    }

    pub async fn run(self) -> anyhow::Result<()> {
        self.general.start_logging();
        let stop = fanlight_settings::shutdown_signal()?;
        let Folders { stores, data, name } = self.folders()?;
        let (cache_data, cache_settings) = (data.clone(), self.cache.clone());
        let opening =
            tokio::task::spawn_blocking(move || cache_sync::open_cache(&cache_data, &cache_settings));
        let (cache, watcher) = tokio::try_join!(async { Ok(opening.await??) }, self.watcher(&stores))?;
        let queues = LocalQueues::new();
        let queue = Arc::new(queues.all());
        let mut renditions = self.renditions.clone();
        renditions.expiry.max_rendition_bytes.get_or_insert_with(|| folders::usual_rendition_budget(&data));
        let (clock, registry) = (Clock::system(), Registry::new());

        let encoder = Arc::new(Isolated::new(&self.encoder)?.at_low_priority().with_spares());
        let (recipe, fan_out) = (self.recipe.recipe(), self.fan_out.fan_out());
        let reconciler = Reconciler::new(stores.clone(), encoder, recipe, fan_out, clock.clone(), &registry)
            .with_renditions(renditions.clone())
            .with_paths(self.recipe.paths());
        let configure =
            if stores.sources.as_origin().is_some() { Config::for_origin } else { Config::for_folder };
        let config = configure(&self.cache, reconciler.fingerprint())
            .beside_its_jobs()
            .with_sources_name(name)
            .with_renditions(renditions)
            .with_paths(self.recipe.paths(), self.recipe.recipe(), PIPELINE_VERSION);
        let sync =
            CacheSync::new(cache, stores.clone(), Some(queue.clone()), config, clock.clone(), &registry);
        let listener = sync.clone();
        // If this fails, the change log tells the same a little later.
        let reconciler = reconciler.beside_its_edge().telling(move |id| {
            let sync = listener.clone();
            tokio::spawn(async move { sync.follow_job(id).await });
        });
        let worker = Arc::new(Worker::with_queues(reconciler, queues.all()));
        let edge =
            Edge::bind(&self.http, Wiring { sync: sync.clone(), stores: stores.clone(), queue, registry })?;

        println!("Serving {}", crate::terminal::plain(stores.sources.name()));
        for mount in stores.sources.mounts() {
            println!("  mounted  /{} from {}", crate::terminal::plain(mount.prefix()), mount.name());
        }
        println!(
            "  images   http://{}{}",
            edge.address(),
            watcher.example().map_or("/".into(), |key| key.url_path())
        );
        println!("  console  http://{}/", edge.admin_address());
        println!("  data     {}", data.display());
        let keeper = worker.clone();
        let chores = async move {
            tokio::join!(
                watcher.run(stores.clone(), sync.clone(), queues.clone()),
                queues.fill_idle_time(&sync),
                expire_changes(&*stores.variants, &clock),
                keeper.look_after_renditions()
            )
        };
        // Tasks of their own, so that nothing that they do holds up `accept`.
        tokio::spawn(stop.clone().run_until_cancelled_owned(chores));
        let (stop_work, drain_timeout) = (stop.clone(), self.http.drain_timeout);
        let mut working = tokio::spawn(async move { worker.run(stop_work).await });
        let mut serving = std::pin::pin!(edge.run(stop));
        tokio::select! {
            worked = &mut working => {
                worked?;
                serving.await;
            }
            // A job that cannot give its lease back, because the store hangs, loses it in time anyway.
            () = &mut serving => drop(tokio::time::timeout(drain_timeout, working).await),
        }
        Ok(())
    }
}

/// Does what the bucket's lifecycle rule does on AWS, but far sooner: the only reader is this process, and each of
/// its reads lists the whole log.
async fn expire_changes(variants: &dyn ObjectStore, clock: &Clock) {
    loop {
        let oldest_kept = layout::changes_since(clock.now().saturating_sub(KEEP_CHANGES_MS));
        let expire = async {
            let mut markers = variants.list(layout::CHANGES, "");
            while let Some(marker) = markers.try_next().await?.filter(|marker| marker.key < oldest_kept) {
                variants.delete(&marker.key).await?;
            }
            Ok::<(), Error>(())
        };
        if let Err(error) = expire.await {
            tracing::warn!(%error, "cannot expire the change log");
        }
        tokio::time::sleep(Duration::from_secs(60)).await;
    }
}

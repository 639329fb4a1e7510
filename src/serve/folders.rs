//! The stores and the data folder of `serve`.

use std::fs;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use fanlight_backend::{Error, FolderStore, MainSource, ObjectStore, Stores};
use fanlight_model::layout;
use fanlight_settings::{DataSettings, OriginSettings};

const FIRST_TARGET: &str = "first-target.json";

const MAX_USUAL_BUDGET: u64 = 10_000_000_000;

pub struct Folders {
    pub stores: Stores,
    /// It holds the variants and the cache.
    pub data: PathBuf,
    /// What the cache knows the sources by.
    pub name: String,
}

/// How sites are fetched, whether as the main source or as mounts.
pub struct Origins<'a> {
    pub settings: &'a OriginSettings,
    pub max_bytes: u64,
    pub longest_trust: Duration,
}

impl Origins<'_> {
    fn around(self, main: MainSource) -> Result<Arc<dyn ObjectStore>, Error> {
        main.with_mounts(self.settings, self.max_bytes, self.longest_trust)
    }
}

impl Folders {
    /// If `expects_files`, an empty folder whose images have variants counts as unmounted.
    pub fn of_folder(
        folder: &Path,
        origins: Origins,
        settings: &DataSettings,
        expects_files: bool,
    ) -> anyhow::Result<Folders> {
        let sources = FolderStore::read_only(folder)?;
        let path: PathBuf = std::path::absolute(folder)?.components().collect();
        let path = path.to_string_lossy();
        let note = data_folder(settings, &path, folder)?.join(FIRST_TARGET);
        let name =
            if path == sources.name() { path.into() } else { first_target(&note, &path, sources.name())? };
        let data = data_folder(settings, &name, folder)?;
        let manifests = data.join("variants").join(layout::MANIFESTS);
        if expects_files && manifests.read_dir().is_ok_and(|mut manifests| manifests.next().is_some()) {
            sources.expect_files();
        }
        Folders::new(
            origins.around(MainSource::Store(fanlight_backend::with_svgz_unpacked(sources)))?,
            data,
            name,
        )
    }

    pub fn of_origin(url: &str, origins: Origins, settings: &DataSettings) -> anyhow::Result<Folders> {
        let sources = origins.around(MainSource::Site(url))?;
        let name = sources.name().to_owned();
        Folders::new(sources, settings.folder(&name).map_err(anyhow::Error::msg)?, name)
    }

    fn new(sources: Arc<dyn ObjectStore>, data: PathBuf, name: String) -> anyhow::Result<Folders> {
        let variants = Arc::new(FolderStore::writable(&data.join("variants"))?);
        let stores = Stores { sources, variants };
        stores.download_into(&data);
        Ok(Folders { stores, data, name })
    }
}

/// A tenth of the disk that the data folder is on.
pub fn usual_rendition_budget(data: &Path) -> u64 {
    let disk = rustix::fs::statvfs(data).map(|disk| disk.f_blocks.saturating_mul(disk.f_frsize));
    // Some file systems do not say.
    disk.ok()
        .filter(|bytes| *bytes > 0)
        .map_or(MAX_USUAL_BUDGET / 10, |bytes| MAX_USUAL_BUDGET.min(bytes / 10))
}

fn data_folder(settings: &DataSettings, name: &str, sources: &Path) -> anyhow::Result<PathBuf> {
    let data = settings.folder(name).map_err(anyhow::Error::msg)?;
    let is_hidden = |part: Component<'_>| part.as_os_str().as_encoded_bytes().starts_with(b".");
    let inside = crate::paths::resolve(&data)?.strip_prefix(sources.canonicalize()?).map(Path::to_owned);
    if inside.is_ok_and(|inside| !inside.components().any(is_hidden)) {
        bail!(
            "the data folder {} is inside the folder being served, so variants would be taken for sources; \
             set --data to a place outside it, or to a name that begins with a dot",
            data.display()
        );
    }
    Ok(data)
}

/// A folder is known by its real path. One that is reached through a link keeps the path that the link first
/// led to, or each deploy would lose the cache and the default data folder.
fn first_target(note: &Path, link: &str, target: &str) -> anyhow::Result<String> {
    let noted = fs::read(note).ok().and_then(|json| serde_json::from_slice::<[String; 2]>(&json).ok());
    if let Some([_, first]) = noted.filter(|[noted_link, _]| noted_link == link) {
        return Ok(first);
    }
    let json = serde_json::to_vec(&[link, target])?;
    let written = note.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(note, json));
    written.with_context(|| format!("cannot write {}", note.display()))?;
    Ok(target.into())
}

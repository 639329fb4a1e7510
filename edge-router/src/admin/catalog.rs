//! An index of all images for the overview and the gallery. It is built only while someone is looking.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{Query, State};
use fanlight_backend::{Error, ObjectStore, Origin, Stores};
use fanlight_model::{Density, Family, Format, Manifest, Mask, SourceKey, Viewport, layout};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Admin, Shared};

const MAX_IMAGES: usize = 100_000;
const MAX_PAGE: usize = 200;
const CONCURRENT_READS: usize = 16;
/// A scan begins when the last one is this old, or ten times as old as its listing took.
const MIN_REST: Duration = Duration::from_secs(2);
/// A request waits this long for a scan, then answers with what is known.
const PATIENCE: Duration = Duration::from_millis(700);

#[derive(Clone, Default, Serialize)]
struct Row {
    /// `waiting`, or the manifest's state.
    state: &'static str,
    bytes: u64,
    width: u32,
    height: u32,
    /// What a current browser gets.
    desktop_bytes: Option<u64>,
    phone_bytes: Option<u64>,
    /// The `file` of the smallest variant at the normal target.
    thumbnail: Option<String>,
    reason: Option<String>,
    /// The ETags of the source and of the manifest that this row was made from.
    #[serde(skip)]
    read_from: (String, String),
}

impl Row {
    fn of(manifest: &Manifest) -> Row {
        let (matrix, source) = (&manifest.matrix, &manifest.source);
        let bytes = |mask| matrix.slot(mask).map(|_| manifest.bytes_for(mask));
        let phone = |density| Mask::new(Family::Avif, Viewport::Mobile, density, false);
        Row {
            state: ["pending", "ready", "refused"][manifest.state as usize],
            bytes: source.bytes,
            width: source.picture.width,
            height: source.picture.height,
            desktop_bytes: bytes(Mask::DEFAULT.with_family(Family::Avif)),
            phone_bytes: bytes(phone(Density::Double)),
            thumbnail: matrix.variant(phone(Density::Single)).map(|variant| variant.file.clone()),
            reason: manifest.refusal.as_ref().map(ToString::to_string),
            read_from: Default::default(),
        }
    }
}

#[derive(Default)]
pub struct Catalog(Mutex<Index>);

#[derive(Default)]
struct Index {
    rows: BTreeMap<SourceKey, Row>,
    is_scanning: bool,
    next_scan: Option<Instant>,
    error: Option<String>,
}

impl Catalog {
    /// Returns how long the listings took.
    async fn scan(&self, stores: &Stores) -> Result<Duration, Error> {
        let started = Instant::now();
        let mut sources = HashMap::new();
        let mut listing = stores.list_sources("");
        while sources.len() < MAX_IMAGES
            && let Some(listed) = listing.try_next().await?
        {
            if let Some(key) =
                SourceKey::new(listed.key).ok().filter(|key| Format::may_be_image(key.as_str()))
            {
                sources.insert(key.id(), (key, listed.meta, String::new()));
            }
        }
        let mut listing = stores.variants.list(layout::MANIFESTS, "");
        while let Some(listed) = listing.try_next().await? {
            if let Some(source) = layout::parse_manifest(&listed.key).and_then(|id| sources.get_mut(&id)) {
                source.2 = listed.meta.etag;
            }
        }
        let listing_time = started.elapsed();

        let mut unread = Vec::new();
        {
            let rows = &mut self.0.lock().rows;
            let mut old = std::mem::take(rows);
            for (key, source, manifest_etag) in sources.into_values() {
                let versions = (source.etag, manifest_etag);
                let row = old.remove(&key).filter(|row| row.read_from == versions).unwrap_or_else(|| {
                    unread.extend((!versions.1.is_empty()).then(|| (key.clone(), versions)));
                    Row { state: "waiting", bytes: source.len, ..Row::default() }
                });
                rows.insert(key, row);
            }
        }
        unread.sort_unstable();
        let read = |(key, read_from): (SourceKey, (String, String))| async move {
            let manifest = stores.read::<Manifest>(key.id()).await?;
            if let Some(manifest) = manifest.filter(|manifest| manifest.source.etag == read_from.0) {
                self.0.lock().rows.insert(key, Row { read_from, ..Row::of(&manifest) });
            }
            Ok(())
        };
        stream::iter(unread)
            .map(read)
            .buffer_unordered(CONCURRENT_READS)
            .try_collect::<()>()
            .await
            .map(|()| listing_time)
    }
}

async fn freshen(admin: &Arc<Admin>) {
    {
        let index = &mut *admin.catalog.0.lock();
        if index.next_scan.is_some_and(|next| Instant::now() < next)
            || std::mem::replace(&mut index.is_scanning, true)
        {
            return;
        }
    }
    let admin = admin.clone();
    let scan = tokio::spawn(async move {
        let scanned = admin.catalog.scan(&admin.wiring.stores).await;
        let index = &mut *admin.catalog.0.lock();
        index.next_scan =
            Some(Instant::now() + scanned.as_ref().map_or(MIN_REST, |took| MIN_REST.max(*took * 10)));
        (index.is_scanning, index.error) = (false, scanned.err().map(|error| error.to_string()));
    });
    let _ = tokio::time::timeout(PATIENCE, scan).await;
}

pub async fn overview(State(admin): Shared) -> Json<Value> {
    freshen(&admin).await;
    let index = admin.catalog.0.lock();
    let count = |state| index.rows.values().filter(|row| row.state == state).count();
    let sizes = index.rows.values().filter_map(|row| Some([row.bytes, row.desktop_bytes?, row.phone_bytes?]));
    let [source, desktop, phone] =
        sizes.fold([0; 3], |sums, row| std::array::from_fn(|at| sums[at] + row[at]));
    let describe = |origin: &Origin| json!({ "prefix": origin.prefix(), "url": origin.name(), "trouble": origin.trouble() });
    Json(json!({
        "origin": admin.wiring.stores.sources.name(),
        "sources": admin.wiring.stores.origins().map(describe).collect::<Value>(),
        "images": index.rows.len(),
        "states": { "ready": count("ready"), "pending": count("pending"), "waiting": count("waiting"), "refused": count("refused") },
        "bytes": { "source": source, "desktop": desktop, "phone": phone },
        "scanning": index.is_scanning,
        "truncated": index.rows.len() >= MAX_IMAGES,
        "error": index.error,
    }))
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Search {
    search: String,
    state: String,
    offset: usize,
    limit: Option<usize>,
}

pub async fn images(State(admin): Shared, Query(query): Query<Search>) -> Json<Value> {
    freshen(&admin).await;
    let (index, wanted) = (admin.catalog.0.lock(), query.search.to_lowercase());
    let matches = |(key, row): &(&SourceKey, &Row)| {
        (query.state.is_empty() || query.state == row.state)
            && (wanted.is_empty() || key.as_str().to_lowercase().contains(&wanted))
    };
    let found: Vec<_> = index.rows.iter().filter(matches).collect();
    let with_key = |(key, row): &(&SourceKey, &Row)| {
        let mut image = json!(row);
        image["key"] = json!(key);
        image
    };
    let page: Vec<Value> =
        found.iter().skip(query.offset).take(query.limit.unwrap_or(48).min(MAX_PAGE)).map(with_key).collect();
    Json(json!({ "total": found.len(), "images": page, "scanning": index.is_scanning, "error": index.error }))
}

//! Removes what dead workers and lost events left in the variants bucket.
//!
//! It is safe beside live jobs because each key's objects are listed before its manifest is read.
//! A listed object's build had its lease by then. If the manifest neither names the object nor
//! still has that lease, the build can never publish, and no later manifest can name the object.
//! The same holds of an index of renditions and its claims.

mod budget;

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use fanlight_backend::{Clock, Condition, Error, Listed, Stored, Stores};
use fanlight_model::{Digest, Document, Manifest, ManifestError, Renditions, layout};
use futures::{Stream, StreamExt, TryStreamExt, future, stream};

use crate::plan::drop_expired;

/// By the first digit of a key's id.
const ALL_SHARDS: Range<u8> = 0..16;
const CONCURRENT_KEYS: usize = 128;
const CONCURRENT_URLS: usize = 8;
const CONCURRENT_DELETES: usize = 4;
/// Deletions are normally reported and cleaned up at once, so many orphans suggest the wrong sources.
const FEW_ORPHANS: u64 = 10;
const USUAL_SHARE: u64 = 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collected {
    /// Manifests whose source is gone.
    pub manifests: u64,
    pub variants: u64,
    pub bytes: u64,
}

impl std::ops::Add for Collected {
    type Output = Collected;

    fn add(self, other: Collected) -> Collected {
        Collected {
            manifests: self.manifests + other.manifests,
            variants: self.variants + other.variants,
            bytes: self.bytes + other.bytes,
        }
    }
}

/// Which manifests have lost their source. Nothing is removed until [`Survey::collect`].
pub struct Survey {
    manifests: u64,
    orphans: BTreeSet<Digest>,
    /// Renditions that are older than this are removed too.
    pub rendition_expiry: Duration,
    /// And the least used ones, past this many bytes.
    pub max_rendition_bytes: Option<u64>,
}

/// With `dry_run`, only counts. It removes however much it finds; see [`Survey::mass_deletion`].
pub async fn collect_garbage(stores: &Stores, clock: &Clock, dry_run: bool) -> Result<Collected, Error> {
    survey_garbage(stores).await?.collect(stores, clock, dry_run).await
}

pub async fn survey_garbage(stores: &Stores) -> Result<Survey, Error> {
    let ids = stores.ids();
    let looks = ids.map_ok(|id| async move { Ok(is_orphaned(stores, id).await?.then_some(id)) });
    let note = |mut survey: Survey, orphan| {
        survey.manifests += 1;
        survey.orphans.extend(orphan);
        future::ok(survey)
    };
    let concurrency = if stores.sources.as_origin().is_some() { CONCURRENT_URLS } else { CONCURRENT_KEYS };
    looks.try_buffer_unordered(concurrency).try_fold(Survey::without_orphans(), note).await
}

async fn is_orphaned(stores: &Stores, id: Digest) -> Result<bool, Error> {
    let Some((key, _)) = stores.described_source(id).await? else { return Ok(false) };
    match (stores.sources.head(key.as_str()).await, stores.origin_of(key.as_str())) {
        // A main source that cannot be reached is most likely the wrong one.
        (Err(error @ Error::Setup(_)), Some(origin)) if origin.prefix().is_empty() => Err(error),
        // Only an origin's word that an image is gone removes it, and one URL's trouble should not stop the rest.
        (Err(error), Some(_)) => {
            tracing::warn!(%error, "keeping its variants");
            Ok(false)
        }
        (looked, _) => Ok(looked?.is_none()),
    }
}

/// Does for a folder what the bucket's lifecycle rule does on AWS.
pub async fn expire_renditions(stores: &Stores, clock: &Clock, expiry: Duration) -> Result<Collected, Error> {
    Collector { stores, clock, dry_run: false, orphans: &BTreeSet::new() }
        .sweep_all_renditions(expiry, None, ALL_SHARDS)
        .await
}

impl Survey {
    /// The orphans and all the manifests, if the orphans are so many that the sources are probably the wrong ones.
    pub fn mass_deletion(&self) -> Option<(u64, u64)> {
        let orphans = self.orphans.len() as u64;
        let is_all = orphans > 1 && orphans == self.manifests;
        (is_all || orphans > FEW_ORPHANS.max(self.manifests / USUAL_SHARE))
            .then_some((orphans, self.manifests))
    }

    pub async fn collect(&self, stores: &Stores, clock: &Clock, dry_run: bool) -> Result<Collected, Error> {
        self.collect_from(0, stores, clock, dry_run, |_| ()).await
    }

    /// For a run that goes on after the orphans have been removed.
    #[doc(hidden)]
    pub fn without_orphans() -> Survey {
        Survey {
            manifests: 0,
            orphans: BTreeSet::new(),
            rendition_expiry: Duration::MAX,
            max_rendition_bytes: None,
        }
    }

    /// Leaves out the variants of the shards before `first`. `reached` hears of each shard to go on from.
    #[doc(hidden)]
    pub async fn collect_from(
        &self,
        first: u8,
        stores: &Stores,
        clock: &Clock,
        dry_run: bool,
        mut reached: impl FnMut(u8),
    ) -> Result<Collected, Error> {
        let collector = &Collector { stores, clock, dry_run, orphans: &self.orphans };
        let removals = stream::iter(self.orphans.clone()).map(|id| Ok(collector.remove_orphan(id)));
        let mut collected = total(removals).await?;
        for shard in first..ALL_SHARDS.end {
            reached(shard);
            let keys =
                objects_by_key(stores, layout::VARIANTS, ALL_SHARDS.map(|part| format!("{shard:x}{part:x}")));
            collected =
                collected + total(keys.map_ok(|(id, objects)| collector.sweep_variants(id, objects))).await?;
        }
        reached(ALL_SHARDS.end);
        let renditions =
            collector.sweep_all_renditions(self.rendition_expiry, self.max_rendition_bytes, ALL_SHARDS);
        Ok(collected + renditions.await?)
    }
}

async fn total<F: Future<Output = Result<Collected, Error>>>(
    work: impl Stream<Item = Result<F, Error>>,
) -> Result<Collected, Error> {
    let done = work.try_buffer_unordered(CONCURRENT_KEYS);
    done.try_fold(Collected::default(), |sum, more| future::ok(sum + more)).await
}

fn digits(shards: Range<u8>) -> impl Iterator<Item = String> {
    shards.map(|digit| format!("{digit:x}"))
}

/// The objects below `folder` of each key whose id has one of these starts. A listing is a chain of pages, so these run side by side.
fn objects_by_key(
    stores: &Stores,
    folder: &'static str,
    starts: impl Iterator<Item = String>,
) -> stream::BoxStream<'static, Result<(Digest, Vec<Listed>), Error>> {
    let id_of =
        move |listed: &Listed| listed.key.strip_prefix(folder)?.split_once('/')?.0.parse::<Digest>().ok();
    let below = |start: String| {
        let listing = stores.variants.list(&format!("{folder}{start}"), "").fuse();
        let groups = stream::try_unfold((listing, None), move |(mut listing, mut group)| async move {
            while let Some(listed) = listing.try_next().await? {
                let Some(id) = id_of(&listed) else { continue };
                let (current, objects): &mut (Digest, Vec<Listed>) = group.get_or_insert((id, Vec::new()));
                if *current != id {
                    return Ok(group.map(|whole| (whole, (listing, Some((id, vec![listed]))))));
                }
                objects.push(listed);
            }
            Ok(group.map(|whole| (whole, (listing, None))))
        });
        groups.boxed()
    };
    stream::select_all(starts.map(below)).boxed()
}

struct Collector<'a> {
    stores: &'a Stores,
    clock: &'a Clock,
    dry_run: bool,
    orphans: &'a BTreeSet<Digest>,
}

impl Collector<'_> {
    /// The survey may be long past, so this looks again. If the source comes back at this very moment,
    /// its next request makes the variants again.
    async fn remove_orphan(&self, id: Digest) -> Result<Collected, Error> {
        if !self.dry_run {
            if !is_orphaned(self.stores, id).await? {
                return Ok(Collected::default());
            }
            self.stores.variants.delete(&layout::rendition_index(id)).await?;
            self.stores.variants.delete(&layout::manifest(id)).await?;
            self.stores.announce(id, self.clock.now()).await?;
        }
        Ok(Collected { manifests: 1, ..Collected::default() })
    }

    async fn sweep_variants(&self, id: Digest, mut objects: Vec<Listed>) -> Result<Collected, Error> {
        objects.retain(|object| layout::parse_variant(&object.key).is_some());
        // An expired lease's holder may only be slow, or its clock wrong, so it is left alone unless it has garbage.
        let revoke = |manifest: &mut Manifest, unnamed: &[Listed]| {
            if manifest.lease.as_ref().is_some_and(|lease| lease.expires <= self.clock.now())
                && unnamed.iter().any(|object| is_leased(id, manifest, object))
            {
                manifest.revoke_leases();
            }
        };
        self.sweep(id, objects, revoke).await
    }

    async fn sweep_all_renditions(
        &self,
        expiry: Duration,
        budget: Option<u64>,
        shards: Range<u8>,
    ) -> Result<Collected, Error> {
        let cutoff = match budget {
            Some(budget) => budget::cutoff(self.stores, budget, shards.clone()).await?,
            None => None,
        };
        let tidy = |index: &mut Renditions, _: &[Listed]| {
            drop_expired(index, self.clock.now(), expiry);
            let before = index.discarded;
            index.discard(|_, worth| Some(worth) <= cutoff);
            if index.discarded > before {
                index.trimmed = Some(self.clock.now());
            }
        };
        let keys = objects_by_key(self.stores, layout::RENDITION_FILES, digits(shards));
        total(keys.map_ok(|(id, objects)| self.sweep(id, objects, tidy))).await
    }

    /// Lets `tidy` change the key's document, and deletes the objects that it then neither names nor has a lease for.
    async fn sweep<D: Document>(
        &self,
        id: Digest,
        objects: Vec<Listed>,
        tidy: impl Fn(&mut D, &[Listed]),
    ) -> Result<Collected, Error> {
        let (stored, etag) = match self.stores.document::<D>(id).await? {
            Some(Stored { manifest: Err(ManifestError::Version(2..)), .. }) => {
                return Ok(Collected::default());
            }
            Some(Stored { manifest: Ok(stored), etag }) if !(self.dry_run && self.orphans.contains(&id)) => {
                (stored, etag)
            }
            _ => return self.delete(objects).await,
        };
        let unnamed_by = |document: &D| -> Vec<Listed> {
            let named = document.files();
            objects.iter().filter(|object| !named.contains(&object.key)).cloned().collect()
        };
        let mut tidied = stored.clone();
        tidy(&mut tidied, &unnamed_by(&stored));
        if tidied != stored && !self.dry_run {
            match self.stores.write(&mut tidied, Condition::IfMatch(etag)).await {
                Ok(_) => self.stores.announce(id, self.clock.now()).await?,
                Err(Error::Conflict) => tidied = stored,
                Err(error) => return Err(error),
            }
        }
        let mut garbage = unnamed_by(&tidied);
        garbage.retain(|object| !is_leased(id, &tidied, object));
        self.delete(garbage).await
    }

    async fn delete(&self, objects: Vec<Listed>) -> Result<Collected, Error> {
        let bytes = objects.iter().map(|object| object.meta.len).sum();
        let collected = Collected { manifests: 0, variants: objects.len() as u64, bytes };
        let delete = |object: Listed| async move { self.stores.variants.delete(&object.key).await };
        if !self.dry_run {
            stream::iter(objects).map(Ok).try_for_each_concurrent(CONCURRENT_DELETES, delete).await?;
        }
        Ok(collected)
    }
}

fn is_leased<D: Document>(id: Digest, document: &D, object: &Listed) -> bool {
    document.holders().any(|holder| object.key.starts_with(&D::file(id, holder, "")))
}

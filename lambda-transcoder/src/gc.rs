//! Removes what dead workers and lost events left in the variants bucket.
//!
//! It is safe beside live jobs because each key's objects are listed before its manifest is read.
//! A listed object's build had its lease by then. If the manifest neither names the object nor
//! still has that lease, the build can never publish, and no later manifest can name the object.

use fanlight_backend::{Clock, Condition, Error, Listed, Stored, Stores};
use fanlight_model::{Digest, Manifest, ManifestError, layout};
use futures::TryStreamExt;

use crate::lease;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Collected {
    /// Manifests whose source is gone.
    pub manifests: u64,
    pub variants: u64,
    pub bytes: u64,
}

struct Collector<'a> {
    stores: &'a Stores,
    clock: &'a Clock,
    dry_run: bool,
    collected: Collected,
}

/// With `dry_run`, only counts.
pub async fn collect_garbage(stores: &Stores, clock: &Clock, dry_run: bool) -> Result<Collected, Error> {
    let mut collector = Collector { stores, clock, dry_run, collected: Collected::default() };
    let mut manifests = stores.variants.list(layout::MANIFESTS, "");
    while let Some(listed) = manifests.try_next().await? {
        if let Some(id) = layout::parse_manifest(&listed.key) {
            collector.remove_if_orphaned(id).await?;
        }
    }
    let mut variants = stores.variants.list(layout::VARIANTS, "");
    let (mut current, mut objects) = (Digest::default(), Vec::new());
    while let Some(listed) = variants.try_next().await? {
        let Some((id, ..)) = layout::parse_variant(&listed.key) else { continue };
        if id != current {
            collector.sweep(current, std::mem::take(&mut objects)).await?;
        }
        current = id;
        objects.push(listed);
    }
    collector.sweep(current, objects).await?;
    Ok(collector.collected)
}

impl Collector<'_> {
    async fn is_orphaned(&self, manifest: &Manifest) -> Result<bool, Error> {
        Ok(self.stores.sources.head(manifest.key.as_str()).await?.is_none())
    }

    /// If the source comes back at this very moment, its next request makes the variants again.
    async fn remove_if_orphaned(&mut self, id: Digest) -> Result<(), Error> {
        if let Some(Stored { manifest: Ok(manifest), .. }) = self.stores.manifest(id).await?
            && self.is_orphaned(&manifest).await?
        {
            self.collected.manifests += 1;
            if !self.dry_run {
                self.stores.variants.delete(&layout::manifest(id)).await?;
                self.stores.announce(id, self.clock.now()).await?;
            }
        }
        Ok(())
    }

    async fn sweep(&mut self, id: Digest, mut objects: Vec<Listed>) -> Result<(), Error> {
        if objects.is_empty() {
            return Ok(());
        }
        match self.stores.manifest(id).await? {
            Some(Stored { manifest: Err(ManifestError::Version(2..)), .. }) => return Ok(()),
            Some(Stored { manifest: Ok(manifest), .. })
                if self.dry_run && self.is_orphaned(&manifest).await? => {}
            Some(Stored { manifest: Ok(manifest), etag }) => {
                let named: Vec<String> = manifest
                    .matrix
                    .variants
                    .iter()
                    .map(|variant| layout::variant(id, &variant.build, &variant.file))
                    .collect();
                objects.retain(|object| !named.contains(&object.key));
                if let Some(lease) = manifest.lease.clone() {
                    let is_leased = |object: &Listed| {
                        layout::parse_variant(&object.key).is_some_and(|(_, build, _)| build == lease.holder)
                    };
                    if objects.iter().any(is_leased)
                        && !(lease.expires <= self.clock.now() && self.revoke(manifest, etag).await?)
                    {
                        objects.retain(|object| !is_leased(object));
                    }
                }
            }
            _ => {}
        }
        for object in objects {
            if !self.dry_run {
                self.stores.variants.delete(&object.key).await?;
            }
            self.collected.variants += 1;
            self.collected.bytes += object.meta.len;
        }
        Ok(())
    }

    /// An expired lease's holder may only be slow, or its clock wrong. Once revoked it cannot publish.
    async fn revoke(&self, mut manifest: Manifest, etag: String) -> Result<bool, Error> {
        if self.dry_run {
            return Ok(true);
        }
        manifest.lease.iter_mut().for_each(|lease| lease.holder = "revoked".into());
        match lease::publish(self.stores, &mut manifest, Condition::IfMatch(etag)).await {
            Ok(_) => Ok(true),
            Err(Error::Conflict) => Ok(false),
            Err(error) => Err(error),
        }
    }
}

//! The two buckets, and the reads and writes of them that jobs and edges share.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use fanlight_model::{
    Digest, Document, Format, Manifest, ManifestError, Renditions, SNIFF_BYTES, Source, SourceKey, layout,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt, future};
use percent_encoding::percent_decode_str;

use crate::{Condition, Error, Listed, Meta, ObjectStore};

const CONCURRENT_READS: usize = 32;

#[derive(Clone)]
pub struct Stores {
    pub sources: Arc<dyn ObjectStore>,
    pub variants: Arc<dyn ObjectStore>,
}

/// What is stored under the name of a manifest, or of an index of renditions.
#[derive(Debug)]
pub struct Stored<T = Manifest> {
    pub etag: String,
    pub manifest: Result<T, ManifestError>,
}

impl Stores {
    pub async fn manifest(&self, id: Digest) -> Result<Option<Stored>, Error> {
        self.document(id).await
    }

    pub async fn renditions(&self, id: Digest) -> Result<Option<Stored<Renditions>>, Error> {
        self.document(id).await
    }

    #[doc(hidden)]
    pub async fn document<D: Document>(&self, id: Digest) -> Result<Option<Stored<D>>, Error> {
        let Some(object) = self.variants.get(&D::object(id), None).await? else { return Ok(None) };
        let etag = object.meta.etag.clone();
        let mut manifest = Err(ManifestError::Damaged("it is too large".into()));
        if object.meta.len <= D::MAX_BYTES {
            manifest = D::parse(&object.bytes().await?);
        }
        if manifest.as_ref().is_ok_and(|found| found.key().id() != id) {
            manifest = Err(ManifestError::Damaged("it describes another key".into()));
        }
        Ok(Some(Stored { etag, manifest }))
    }

    /// For a reader: the document, unless there is none or this release cannot read it.
    #[doc(hidden)]
    pub async fn read<D: Document>(&self, id: Digest) -> Result<Option<D>, Error> {
        Ok(self.document(id).await?.and_then(|stored| stored.manifest.ok()))
    }

    /// The same, for both of a key's documents side by side.
    #[doc(hidden)]
    pub async fn read_both(&self, id: Digest) -> Result<(Option<Manifest>, Option<Renditions>), Error> {
        tokio::try_join!(self.read(id), self.read(id))
    }

    /// For a writer: the document, unless there is none or it is damaged, and a condition that holds until it changes.
    #[doc(hidden)]
    pub async fn read_to_change<D: Document>(&self, id: Digest) -> Result<(Option<D>, Condition), Error> {
        let Some(Stored { etag, manifest }) = self.document(id).await? else {
            return Ok((None, Condition::IfAbsent));
        };
        match &manifest {
            Ok(_) => {}
            Err(error @ ManifestError::Version(2..)) => {
                return Err(Error::Setup(format!("{}: {error}", D::object(id))));
            }
            Err(error) => tracing::warn!(object = D::object(id), %error, "replacing it"),
        }
        Ok((manifest.ok(), Condition::IfMatch(etag)))
    }

    /// Gives a condition that holds until the document changes again.
    ///
    /// A write can succeed and still report an error or, once retried, a conflict. The revision tells.
    #[doc(hidden)]
    pub async fn write<D: Document>(
        &self,
        document: &mut D,
        condition: Condition,
    ) -> Result<Condition, Error> {
        *document.revision() = format!("{:016x}", fastrand::u64(..));
        let (id, json) = (document.key().id(), document.json().into());
        let written = self.variants.put(&D::object(id), json, "application/json", condition).await;
        if written.is_err()
            && let Ok(Some(Stored { manifest: Ok(mut stored), etag })) = self.document::<D>(id).await
            && stored.revision() == document.revision()
        {
            return Ok(Condition::IfMatch(etag));
        }
        written.map(Condition::IfMatch)
    }

    /// The sources below a prefix. An origin has no listing, so for it these are the ones that a job has seen.
    pub fn list_sources(&self, prefix: &str) -> BoxStream<'static, Result<Listed, Error>> {
        let mut listings = Vec::new();
        if self.sources.as_origin().is_none() {
            listings.push(self.sources.list(prefix, ""));
        }
        if self
            .origins()
            .any(|origin| origin.prefix().starts_with(prefix) || prefix.starts_with(origin.prefix()))
        {
            listings.push(self.list_seen_of_origins(prefix));
        }
        stream::iter(listings).flatten().boxed()
    }

    fn list_seen_of_origins(&self, prefix: &str) -> BoxStream<'static, Result<Listed, Error>> {
        let (stores, prefix) = (self.clone(), prefix.to_owned());
        let described = self.ids().map_ok(move |id| {
            let stores = stores.clone();
            async move {
                let described = stores.described_source(id).await?;
                Ok(described.filter(|(key, _)| stores.origin_of(key.as_str()).is_some()))
            }
        });
        let listed = |(key, source): (SourceKey, Source)| Listed {
            key: key.into(),
            meta: Meta { len: source.bytes, etag: source.etag },
        };
        let wanted = move |found: Option<_>| {
            // An origin's key may keep an escape that the prefix has plain.
            let is_below = |key: &str| {
                key.starts_with(&prefix) || percent_decode_str(key).decode_utf8_lossy().starts_with(&prefix)
            };
            future::ok(found.map(listed).filter(|listed| is_below(&listed.key)))
        };
        described.try_buffer_unordered(CONCURRENT_READS).try_filter_map(wanted).boxed()
    }

    /// Every key that has a manifest or an index of renditions, once.
    pub fn ids(&self) -> BoxStream<'static, Result<Digest, Error>> {
        let listings =
            [layout::MANIFESTS, layout::RENDITION_INDEXES].map(|folder| self.variants.list(folder, ""));
        let mut seen = HashSet::new();
        let unseen = move |listed: Listed| {
            let id =
                layout::parse_manifest(&listed.key).or_else(|| layout::parse_rendition_index(&listed.key));
            future::ok(id.filter(|id| seen.insert(*id)))
        };
        stream::iter(listings).flatten().try_filter_map(unseen).boxed()
    }

    /// What a key's manifest says of its source, or else its index.
    pub async fn described_source(&self, id: Digest) -> Result<Option<(SourceKey, Source)>, Error> {
        Ok(match self.manifest(id).await? {
            Some(stored) => stored.manifest.ok().map(|manifest| (manifest.key, manifest.source)),
            None => self.read::<Renditions>(id).await?.map(|index| (index.key, index.source)),
        })
    }

    /// Tells every edge, through the change log, to look at a key again.
    pub async fn announce(&self, id: Digest, now: u64) -> Result<(), Error> {
        let marker = layout::change(now, id, fastrand::u32(..));
        self.variants
            .put(&marker, Bytes::new(), "application/octet-stream", Condition::Always)
            .await
            .map(drop)
    }

    /// A variant's bytes, or `None` if they are missing or are not the ones that the manifest names.
    pub async fn verified_variant(
        &self,
        object: &str,
        len: u64,
        hash: Digest,
    ) -> Result<Option<Bytes>, Error> {
        match self.variants.get(object, None).await? {
            Some(object) if object.meta.len == len => {
                Ok(Some(object.bytes().await?).filter(|bytes| Digest::of(bytes) == hash))
            }
            _ => Ok(None),
        }
    }

    /// The format of one version of a source, from its first bytes. [`Error::Conflict`] if it has moved on.
    pub async fn sniff(&self, key: &SourceKey, etag: &str) -> Result<Option<Format>, Error> {
        let start = async |len: usize| match self.sources.get(key.as_str(), Some(0..len as u64)).await? {
            Some(object) if object.meta.etag == etag => object.bytes().await,
            _ => Err(Error::Conflict),
        };
        let head = start(SNIFF_BYTES).await?;
        let needed = Format::sniff_bytes(&head);
        Ok(Format::sniff(&if head.len() == SNIFF_BYTES && needed > SNIFF_BYTES {
            start(needed).await?
        } else {
            head
        }))
    }
}

//! A site that is fetched over HTTP, as a store of sources.
//!
//! Origins differ in what they support, so only `GET` is used, and a version is named by the hash of its
//! bytes. Servers that disagree on an ETag then cost a download and never an encode. An origin tells of no
//! change, so each answer is trusted for a time and then checked by one conditional request.

mod answer;
mod client;
mod history;
mod site;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use fanlight_model::{Digest, SourceKey};
use fanlight_settings::OriginSettings;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use http::HeaderMap;
use parking_lot::Mutex;
use prometheus::Registry;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use tokio::time::Instant;
use url::Url;

use self::client::{Expected, Fetched, Fetcher};
use self::history::{History, Image, Status, Version};
use self::site::Site;
use crate::{Condition, Error, Listed, Meta, Object, ObjectStore};

/// Past this many, the least used key is downloaded again at its next check.
const REMEMBERED_KEYS: usize = 100_000;
/// Bodies are kept from the look at a source until an edge and a job have read it.
const KEPT_BYTES: u64 = 128 << 20;

#[derive(Clone, Copy, PartialEq)]
enum Need {
    Meta,
    Body,
}

/// One URL of the origin.
#[derive(Default)]
struct Resource {
    /// Held during a request, so that those who ask together cost one.
    permit: tokio::sync::Mutex<()>,
    history: Mutex<History>,
}

#[derive(Clone)]
struct ByLength;

impl Weighter<String, Bytes> for ByLength {
    fn weight(&self, _: &String, body: &Bytes) -> u64 {
        body.len() as u64 + 200
    }
}

pub struct Origin {
    client: Fetcher,
    lifetimes: Range<Duration>,
    resources: Cache<Digest, Arc<Resource>>,
    /// By their hash.
    bodies: Mutex<quick_cache::unsync::Cache<String, Bytes, ByLength>>,
}

impl Origin {
    /// It makes no request. An answer is trusted for `longest`, or less if it says so.
    pub fn new(
        url: &str,
        settings: &OriginSettings,
        max_bytes: u64,
        longest: Duration,
    ) -> Result<Origin, Error> {
        Ok(Origin {
            client: Fetcher::new(Site::new(url, settings).map_err(Error::Setup)?, settings, max_bytes)?,
            lifetimes: settings.source_min_age.min(longest)..longest,
            resources: Cache::new(REMEMBERED_KEYS),
            bodies: Mutex::new(quick_cache::unsync::Cache::with_weighter(1024, KEPT_BYTES, ByLength)),
        })
    }

    /// Does nothing if the registry has them already.
    pub fn register_metrics(&self, registry: &Registry) {
        let _ = registry.register(Box::new(self.client.requests.clone()));
    }

    /// The longest that a look can take: the wait for a permit, and the fetch.
    pub fn patience(&self) -> Duration {
        2 * self.client.timeout
    }

    /// How many requests it has open at most.
    pub fn concurrency(&self) -> usize {
        self.client.concurrency
    }

    /// Makes the next look ask the origin, unless it was asked within `lately`.
    pub fn doubt(&self, key: &SourceKey, lately: Duration) {
        if let Some(resource) = self.resources.get(&key.id()) {
            resource.history.lock().mark_stale(Instant::now().checked_sub(lately));
        }
    }

    /// For how much longer looks are answered without asking.
    pub fn fresh_for(&self, key: &SourceKey) -> Duration {
        let Some(resource) = self.resources.get(&key.id()) else { return Duration::ZERO };
        let expires = resource.history.lock().fresh().map(|response| response.expires);
        expires.map_or(Duration::ZERO, |expires| expires.saturating_duration_since(Instant::now()))
    }

    /// The key of a URL or a path, if it lies below the source URL's path.
    pub fn key_of(&self, url: &str) -> Option<SourceKey> {
        self.client.site.key_of(url)
    }

    /// Fails only if no answer comes, of whatever status, or if it comes from Fanlight.
    pub async fn probe(&self) -> Result<(), Error> {
        match self.head("fanlight-probe.png").await {
            Err(error @ Error::Setup(_)) => Err(error),
            _ => Ok(()),
        }
    }

    /// A document such as a sitemap. Only the path and the query of `url` count, so no other host is asked.
    pub async fn document(&self, url: &str) -> Result<Bytes, Error> {
        let mut own = self.client.site.base.clone();
        let named = own.join(url).map_err(|error| Error::Setup(format!("{url:?} is not a URL: {error}")))?;
        own.set_path(named.path());
        own.set_query(named.query());
        match self.client.fetch(&own, HeaderMap::new(), Expected::Document).await? {
            Fetched::Body(_, bytes) => Ok(bytes),
            _ => Err(Error::Setup(format!("{own} does not exist"))),
        }
    }

    /// The image as the origin last gave it, asking again only if that answer is stale or lacks what is needed.
    async fn resolve(&self, key: &str, need: Need) -> Result<Option<Image>, Error> {
        let Some(url) = self.client.site.url_of(key) else { return Ok(None) };
        let new = || Ok::<_, Error>(Arc::default());
        let resource = self.resources.get_or_insert_with(&Digest::of(key.as_bytes()), new)?;
        let _permit = resource.permit.lock().await;
        let (known, fresh) = {
            let history = resource.history.lock();
            (history.version.clone(), history.fresh().map(|response| response.status.clone()))
        };
        let kept = known.and_then(|version| self.kept(version, need));
        match fresh {
            Some(Status::Failed(error)) => return Err(error),
            Some(Status::Absent) => return Ok(None),
            Some(Status::Found) if kept.is_some() => return Ok(kept),
            Some(Status::Found) | None => {}
        }
        let asked = Instant::now();
        let answer = self.revalidate(&url, kept).await;
        resource.history.lock().record(asked, &answer);
        answer
    }

    /// `None` if the body is needed and is no longer kept.
    fn kept(&self, version: Version, need: Need) -> Option<Image> {
        let body = self.bodies.lock().get(&version.meta.etag).cloned();
        if need == Need::Body && body.is_none() { None } else { Some(Image { version, body }) }
    }

    /// One request, which is conditional if an image is `known`.
    async fn revalidate(&self, url: &Url, known: Option<Image>) -> Result<Option<Image>, Error> {
        let condition = known.iter().filter_map(|known| known.version.condition.clone()).collect();
        let lifetime = |headers: &HeaderMap| {
            answer::max_age(headers).map(|age| age.clamp(self.lifetimes.start, self.lifetimes.end))
        };
        let (headers, image) = match (self.client.fetch(url, condition, Expected::Image).await?, known) {
            (Fetched::Unchanged(headers), Some(mut known)) => {
                known.version.lifetime = lifetime(&headers).unwrap_or(known.version.lifetime);
                (headers, known)
            }
            (Fetched::Body(headers, body), _) => {
                let version = Version {
                    meta: Meta { len: body.len() as u64, etag: Digest::of(&body).to_string() },
                    condition: answer::condition(&headers),
                    lifetime: lifetime(&headers).unwrap_or(self.lifetimes.end),
                };
                (headers, Image { version, body: Some(body) })
            }
            _ => return Ok(None),
        };
        if answer::is_private(&headers) {
            tracing::debug!(%url, "not served, because the origin marks it private or no-store");
            return Ok(None);
        }
        if let Some(body) = &image.body {
            self.bodies.lock().insert(image.version.meta.etag.clone(), body.clone());
        }
        Ok(Some(image))
    }
}

fn read_only<T>() -> Result<T, Error> {
    Err(Error::Setup("an origin can only be read, one URL at a time".into()))
}

#[async_trait]
impl ObjectStore for Origin {
    fn name(&self) -> &str {
        self.client.site.base.as_str()
    }

    async fn head(&self, key: &str) -> Result<Option<Meta>, Error> {
        Ok(self.resolve(key, Need::Meta).await?.map(|image| image.version.meta))
    }

    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Object>, Error> {
        let Some(Image { version, body: Some(body) }) = self.resolve(key, Need::Body).await? else {
            return Ok(None);
        };
        Ok(Some(Object::of_bytes(body, version.meta.etag, range)))
    }

    async fn put(&self, _: &str, _: Bytes, _: &str, _: Condition) -> Result<String, Error> {
        read_only()
    }

    async fn delete(&self, _: &str) -> Result<(), Error> {
        read_only()
    }

    fn list(&self, _: &str, _: &str) -> BoxStream<'static, Result<Listed, Error>> {
        stream::iter([read_only()]).boxed()
    }

    fn as_origin(&self) -> Option<&Origin> {
        Some(self)
    }
}

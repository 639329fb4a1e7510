//! Which source a key belongs to, and which key a URL names.

use std::path::Path;

use fanlight_model::{KeyError, SourceKey};
use url::Url;

use crate::mounts::mount_of;
use crate::origin::{Trust, spelling};
use crate::{Error, Meta, Object, Origin, Stores};

/// Why a URL names no key. It never repeats the URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoKey {
    #[error("it is neither a path nor an http or https URL")]
    NotAUrl,
    #[error("it has a user or a password")]
    Credentials,
    #[error("it is not below source_url or a source that is mounted in sources")]
    Elsewhere,
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl Stores {
    /// `None` if the key's source is a folder or a bucket.
    #[doc(hidden)]
    pub fn origin_of(&self, key: &str) -> Option<&Origin> {
        mount_of(self.sources.mounts(), key).or_else(|| self.sources.as_origin())
    }

    #[doc(hidden)]
    pub fn origins(&self) -> impl Iterator<Item = &Origin> {
        self.sources.as_origin().into_iter().chain(self.sources.mounts())
    }

    /// Where the origins' large downloads are kept, in files with no name.
    #[doc(hidden)]
    pub fn download_into(&self, folder: &Path) {
        for origin in self.origins() {
            origin.download_into(folder);
        }
    }

    /// The key of a request's path. `parameters` are the query's pairs that may select an image, as they were sent.
    #[doc(hidden)]
    pub fn key_at<'a>(
        &self,
        path: &str,
        parameters: impl Iterator<Item = &'a str>,
    ) -> Result<SourceKey, KeyError> {
        if self.origins().next().is_some() {
            let mut key = spelling::key_of(path.strip_prefix('/').unwrap_or(path));
            if let Some(origin) = self.origin_of(&key) {
                key += &origin.site().identity_in(parameters);
                return SourceKey::new(key);
            }
        }
        SourceKey::from_url_path(path)
    }

    /// The key of a path, or of an absolute URL that lies below one of the origins.
    #[doc(hidden)]
    pub fn key_of_url(&self, url: &str) -> Result<SourceKey, NoKey> {
        if url.starts_with('/') {
            let target = url.split('#').next().unwrap_or_default();
            let (path, query) = target.split_once('?').unwrap_or((target, ""));
            return Ok(self.key_at(path, query.split('&'))?);
        }
        let url = Url::parse(url)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .ok_or(NoKey::NotAUrl)?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(NoKey::Credentials);
        }
        let sites = self.origins().map(Origin::site).filter(|site| site.contains(&url));
        let site = sites.max_by_key(|site| site.base.path().len()).ok_or(NoKey::Elsewhere)?;
        // A mount may hide the key, which then names another picture than the URL does.
        let is_its_own =
            |key: &SourceKey| self.origin_of(key.as_str()).map(Origin::prefix) == Some(&site.prefix);
        site.key_of(&url).filter(is_its_own).ok_or(NoKey::Elsewhere)
    }

    /// For a job. An origin is asked only if nothing is known or there is doubt, so that a job ends on the version
    /// that it began with, however often the bytes change.
    #[doc(hidden)]
    pub async fn source_meta(&self, key: &SourceKey) -> Result<Option<Meta>, Error> {
        match self.origin_of(key.as_str()) {
            Some(origin) => origin.meta(key.as_str(), Trust::UntilDoubted).await,
            None => self.sources.head(key.as_str()).await,
        }
    }

    /// Likewise, with the body.
    #[doc(hidden)]
    pub async fn source_object(&self, key: &SourceKey) -> Result<Option<Object>, Error> {
        match self.origin_of(key.as_str()) {
            Some(origin) => origin.object(key.as_str(), None, Trust::UntilDoubted).await,
            None => self.sources.get(key.as_str(), None).await,
        }
    }
}

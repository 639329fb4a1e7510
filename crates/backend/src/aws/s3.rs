//! An S3 bucket, or a folder of one, as an object store.

use std::ops::Range;

use async_trait::async_trait;
use aws_config::SdkConfig;
use aws_sdk_s3::Client;
use aws_sdk_s3::config::{Builder, RequestChecksumCalculation, ResponseChecksumValidation};
use aws_sdk_s3::error::ProvideErrorMetadata;
use aws_sdk_s3::primitives::ByteStream;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::{describe, status_of};
use crate::{Condition, Error, Listed, Meta, Object, ObjectStore};

/// S3 answers 403 for a missing key unless the caller may list the bucket, and a 403 is never read as "absent".
const READ: &str = "s3:GetObject (with s3:ListBucket)";
const MAX_KEY_BYTES: usize = 1024;

#[derive(Clone)]
pub struct S3Store {
    client: Client,
    bucket: String,
    prefix: String,
    name: String,
}

impl S3Store {
    pub(super) fn new(shared: &SdkConfig, bucket: &str, prefix: &str) -> S3Store {
        // Emulators and other S3-compatible stores seldom have a host name for each bucket.
        let has_own_endpoint =
            shared.endpoint_url().is_some() || std::env::var_os("AWS_ENDPOINT_URL_S3").is_some();
        let config = Builder::from(shared)
            .force_path_style(has_own_endpoint)
            // Variants are checked against their manifest's hash instead.
            .request_checksum_calculation(RequestChecksumCalculation::WhenRequired)
            .response_checksum_validation(ResponseChecksumValidation::WhenRequired);
        S3Store {
            client: Client::from_conf(config.build()),
            bucket: bucket.into(),
            prefix: prefix.into(),
            name: format!("s3://{bucket}/{prefix}"),
        }
    }

    fn full(&self, key: &str) -> String {
        format!("{}{key}", self.prefix)
    }

    fn cannot_exist(&self, key: &str) -> bool {
        self.prefix.len() + key.len() > MAX_KEY_BYTES
    }

    fn url(&self, key: &str) -> String {
        format!("{}{key}", self.name)
    }

    fn meta(&self, key: &str, len: Option<i64>, etag: Option<&str>) -> Result<Meta, Error> {
        match (len.and_then(|len| u64::try_from(len).ok()), etag) {
            (Some(len), Some(etag)) => Ok(Meta { len, etag: etag.into() }),
            _ => Err(Error::Unavailable(format!("S3 gave no size or no ETag for {}", self.url(key)))),
        }
    }

    /// One page, and the token of the next.
    async fn page(
        &self,
        prefix: &str,
        after: &str,
        token: Option<String>,
    ) -> Result<(Vec<Listed>, Option<String>), Error> {
        let request = self.client.list_objects_v2().bucket(&self.bucket).prefix(self.full(prefix));
        let request = request
            .set_start_after((!after.is_empty()).then(|| self.full(after)))
            .set_continuation_token(token);
        let page = request.send().await.map_err(|error| describe("s3:ListBucket", &self.name, &error))?;
        let listed = page.contents().iter().filter_map(|object| {
            let key = object.key()?.strip_prefix(&self.prefix)?;
            Some(self.meta(key, object.size(), object.e_tag()).map(|meta| Listed { key: key.into(), meta }))
        });
        Ok((listed.collect::<Result<_, _>>()?, page.next_continuation_token))
    }
}

fn chunks(body: ByteStream, url: String) -> BoxStream<'static, Result<Bytes, Error>> {
    let chunks = stream::unfold(body, |mut body| async { Some((body.next().await?, body)) });
    chunks
        .map_err(move |error| Error::Unavailable(format!("the download of {url} broke off: {error}")))
        .fuse()
        .boxed()
}

#[async_trait]
impl ObjectStore for S3Store {
    fn name(&self) -> &str {
        &self.name
    }

    async fn head(&self, key: &str) -> Result<Option<Meta>, Error> {
        if self.cannot_exist(key) {
            return Ok(None);
        }
        match self.client.head_object().bucket(&self.bucket).key(self.full(key)).send().await {
            Ok(head) => self.meta(key, head.content_length(), head.e_tag()).map(Some),
            Err(error) if status_of(&error) == Some(404) => Ok(None),
            Err(error) => Err(describe(READ, &self.url(key), &error)),
        }
    }

    async fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Object>, Error> {
        if self.cannot_exist(key) {
            return Ok(None);
        }
        let range = range.map(|range| format!("bytes={}-{}", range.start, range.end - 1));
        match self.client.get_object().bucket(&self.bucket).key(self.full(key)).set_range(range).send().await
        {
            Ok(object) => {
                let whole = object.content_range().and_then(|range| range.rsplit_once('/')?.1.parse().ok());
                let meta = self.meta(key, whole.or(object.content_length()), object.e_tag())?;
                Ok(Some(Object { meta, body: chunks(object.body, self.url(key)) }))
            }
            Err(error) if error.code() == Some("NoSuchKey") => Ok(None),
            // The range lies wholly past the end, as any range of an empty object does.
            Err(error) if status_of(&error) == Some(416) => {
                Ok(self.head(key).await?.map(|meta| Object { meta, body: stream::empty().boxed() }))
            }
            Err(error) => Err(describe(READ, &self.url(key), &error)),
        }
    }

    async fn put(
        &self,
        key: &str,
        body: Bytes,
        content_type: &str,
        condition: Condition,
    ) -> Result<String, Error> {
        let request = self
            .client
            .put_object()
            .bucket(&self.bucket)
            .key(self.full(key))
            .content_type(content_type)
            .body(body.into());
        let request = match condition {
            Condition::Always => request,
            Condition::IfAbsent => request.if_none_match("*"),
            Condition::IfMatch(etag) => request.if_match(etag),
        };
        match request.send().await {
            Ok(put) => self.meta(key, Some(0), put.e_tag()).map(|meta| meta.etag),
            // A lost race is 412 or 409, or NoSuchKey for If-Match on an object that was deleted.
            Err(error)
                if matches!(status_of(&error), Some(409 | 412)) || error.code() == Some("NoSuchKey") =>
            {
                Err(Error::Conflict)
            }
            Err(error) => Err(describe("s3:PutObject", &self.url(key), &error)),
        }
    }

    async fn delete(&self, key: &str) -> Result<(), Error> {
        let deleted = self.client.delete_object().bucket(&self.bucket).key(self.full(key)).send().await;
        deleted.map(drop).map_err(|error| describe("s3:DeleteObject", &self.url(key), &error))
    }

    fn list(&self, prefix: &str, after: &str) -> BoxStream<'static, Result<Listed, Error>> {
        let query = (self.clone(), prefix.to_owned(), after.to_owned());
        let pages = stream::try_unfold((query, Some(None)), |(query, next)| async move {
            let Some(token) = next else { return Ok(None) };
            let (listed, token) = query.0.page(&query.1, &query.2, token).await?;
            Ok::<_, Error>(Some((stream::iter(listed).map(Ok), (query, token.map(Some)))))
        });
        pages.try_flatten().fuse().boxed()
    }
}

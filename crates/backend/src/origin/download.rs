//! Reads the body of an origin's answer, and gives up as soon as it shows that it is of no use.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use fanlight_model::{Format, SNIFF_BYTES};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt, future};
use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::time::{Instant, timeout_at};
use url::Url;

use super::bodies::{Bodies, Body, MAX_BYTES_IN_MEMORY};
use crate::error::with_causes;
use crate::{Error, gzip, svgz};

/// While other requests wait for a permit, a download that brings less than this in such a time loses its own.
const MIN_PROGRESS: usize = 4096;
const PROGRESS_WITHIN: Duration = Duration::from_secs(2);

type Chunks<'a> = BoxStream<'a, Result<Bytes, Error>>;

pub struct Download<'a> {
    /// What messages call it.
    name: &'a str,
    url: &'a Url,
    /// One that is not gzip. Some stores send `aws-chunked` or `UTF-8` for plain bytes, so the bytes decide.
    other_coding: Option<String>,
    chunks: Chunks<'a>,
}

impl<'a> Download<'a> {
    pub fn new(
        (name, url): (&'a str, &'a Url),
        headers: &HeaderMap,
        body: Incoming,
        max_bytes: u64,
        waiting: &'a AtomicUsize,
    ) -> Result<Download<'a>, Error> {
        let too_large =
            move || Error::Unusable(format!("{name} has over {max_bytes} bytes (max_source_bytes)"));
        if hyper::body::Body::size_hint(&body).lower() > max_bytes {
            return Err(too_large());
        }
        let start = format!("the download of {name} broke off");
        let broke_off =
            move |error: hyper::Error| Error::Unavailable(format!("{start}: {}", with_causes(&error)));
        let mut chunks = body.into_data_stream().map_err(broke_off).boxed();
        let mut other_coding =
            headers.get(CONTENT_ENCODING).map(|coding| coding.to_str().unwrap_or("?").to_owned());
        if gzip::is_named_in(other_coding.as_deref()) {
            (chunks, other_coding) = (gzip::decode(chunks, 0..max_bytes.saturating_add(1)), None);
        }
        let mut len = 0;
        let within_limit = move |chunk: Bytes| {
            len += chunk.len() as u64;
            future::ready(if len > max_bytes { Err(too_large()) } else { Ok(chunk) })
        };
        let chunks = unless_dripping(name, chunks.and_then(within_limit).boxed(), waiting);
        Ok(Download { name, url, other_coding, chunks })
    }

    pub async fn document(self) -> Result<Body, Error> {
        Ok(Body::in_memory(self.chunks.try_collect::<Vec<_>>().await?.concat().into()))
    }

    pub async fn image(mut self, bodies: &Bodies) -> Result<Body, Error> {
        let mut bytes = Vec::new();
        let mut is_in_doubt = !svgz::is_named(self.url.path());
        while let Some(chunk) = self.chunks.try_next().await? {
            let was_small = bytes.len() <= MAX_BYTES_IN_MEMORY;
            bytes.extend_from_slice(&chunk);
            if is_in_doubt
                && bytes.len() >= SNIFF_BYTES
                && bytes.len() >= Format::sniff_bytes(&bytes[..SNIFF_BYTES])
            {
                self.check_format(&bytes)?;
                is_in_doubt = false;
            }
            if was_small
                && bytes.len() > MAX_BYTES_IN_MEMORY
                && let Some(file) = bodies.new_file().await
            {
                self.check_format(&bytes)?;
                return bodies.write(file, stream::iter([Ok(bytes.into())]).chain(self.chunks).boxed()).await;
            }
        }
        bytes.shrink_to_fit();
        let image = svgz::unpack_svgz(self.url.path(), bytes.into()).await;
        self.check_format(&image)?;
        Ok(Body::in_memory(image))
    }

    fn check_format(&self, bytes: &[u8]) -> Result<(), Error> {
        if Format::sniff(bytes).is_some() {
            return Ok(());
        }
        let mut cause = format!("{} answers with something that is not an image", self.name);
        if let Some(coding) = &self.other_coding {
            cause += &format!(", in the content coding {coding:?}");
        }
        Err(Error::Unusable(cause))
    }
}

fn unless_dripping<'a>(name: &'a str, chunks: Chunks<'a>, waiting: &'a AtomicUsize) -> Chunks<'a> {
    let next = move |(mut chunks, mut due, mut brought): (Chunks<'a>, Instant, usize)| async move {
        loop {
            if let Ok(chunk) = timeout_at(due, chunks.try_next()).await {
                let Some(chunk) = chunk? else { return Ok(None) };
                brought += chunk.len();
                if brought >= MIN_PROGRESS {
                    (due, brought) = (Instant::now() + PROGRESS_WITHIN, 0);
                }
                return Ok(Some((chunk, (chunks, due, brought))));
            }
            if waiting.load(Ordering::Relaxed) > 0 {
                return Err(Error::Unavailable(format!(
                    "{name} arrives too slowly, and other requests are waiting"
                )));
            }
            (due, brought) = (Instant::now() + PROGRESS_WITHIN, 0);
        }
    };
    stream::try_unfold((chunks, Instant::now() + PROGRESS_WITHIN, 0), next).boxed()
}

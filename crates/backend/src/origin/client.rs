//! One fetch from an origin: its permit, its redirects, its errors and its body.

use std::time::Duration;

use bytes::Bytes;
use fanlight_model::{Format, SNIFF_BYTES};
use futures::{StreamExt, TryStreamExt};
use http::header::{CONTENT_ENCODING, LOCATION};
use http::{HeaderMap, Request, Response, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use parking_lot::Mutex;
use prometheus::{IntCounterVec, Opts};
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};
use url::Url;

use super::answer;
use super::site::Site;
use crate::error::with_causes;
use crate::web::WebClient;
use crate::{Error, gzip, svgz};

const MAX_REDIRECTS: usize = 5;
/// For a 429 that names no time, and the most that one which does is obeyed for.
const USUAL_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

pub enum Fetched {
    Body(HeaderMap, Bytes),
    Unchanged(HeaderMap),
    Gone,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Expected {
    /// The download of anything else ends as soon as that shows.
    Image,
    Document,
}

fn not_an_image(url: &Url) -> Error {
    Error::Unusable(format!("{url} answers with something that is not an image"))
}

pub struct Fetcher {
    pub site: Site,
    pub requests: IntCounterVec,
    web: WebClient,
    permits: Semaphore,
    pub concurrency: usize,
    pub timeout: Duration,
    max_bytes: u64,
    paused_until: Mutex<Instant>,
}

impl Fetcher {
    pub fn new(
        site: Site,
        settings: &fanlight_settings::OriginSettings,
        max_bytes: u64,
    ) -> Result<Fetcher, Error> {
        let options =
            Opts::new("fanlight_origin_requests_total", "Fetches from the origin, by how they ended.");
        let requests = IntCounterVec::new(options, &["result"]).expect("the name is valid");
        ["fetched", "unchanged", "gone", "unusable", "failed"]
            .iter()
            .for_each(|result| drop(requests.with_label_values(&[result])));
        Ok(Fetcher {
            site,
            requests,
            web: WebClient::new(settings.source_ca.as_deref())?,
            permits: Semaphore::new(settings.source_concurrency.into()),
            concurrency: settings.source_concurrency.into(),
            timeout: settings.source_timeout,
            max_bytes,
            paused_until: Mutex::new(Instant::now()),
        })
    }

    /// [`Error::Setup`] if the origin cannot be reached at all.
    pub async fn fetch(&self, url: &Url, condition: HeaderMap, expected: Expected) -> Result<Fetched, Error> {
        let too_slow =
            |what| Error::Unavailable(format!("{url} {what} within {:?} (source_timeout)", self.timeout));
        let _permit =
            timeout(self.timeout, self.permits.acquire()).await.map_err(|_| too_slow("got no turn"))?;
        let left = self.paused_until.lock().saturating_duration_since(Instant::now());
        if !left.is_zero() {
            return Err(Error::Unavailable(format!(
                "{} has asked not to be called for {} s more",
                self.site.base,
                left.as_secs() + 1
            )));
        }
        let fetched = timeout(self.timeout, self.follow(url, condition, expected))
            .await
            .unwrap_or_else(|_| Err(too_slow("did not arrive")));
        let result = match fetched {
            Ok(Fetched::Body(..)) => "fetched",
            Ok(Fetched::Unchanged(_)) => "unchanged",
            Ok(Fetched::Gone) => "gone",
            Err(Error::Unusable(_)) => "unusable",
            Err(_) => "failed",
        };
        self.requests.with_label_values(&[result]).inc();
        fetched
    }

    /// Messages name `first` alone, since a redirect's query may be a credential.
    async fn follow(&self, first: &Url, condition: HeaderMap, expected: Expected) -> Result<Fetched, Error> {
        let mut url = first.clone();
        for _ in 0..=MAX_REDIRECTS {
            let (head, body) = self.send(&url, &condition).await?.into_parts();
            let (status, headers) = (head.status, head.headers);
            if status == StatusCode::LOOP_DETECTED || headers.contains_key("x-fanlight") {
                return Err(Error::Setup(format!(
                    "the origin routes {first} back to Fanlight, in a loop; let requests with CDN-Loop: fanlight reach the site itself"
                )));
            }
            match status.as_u16() {
                200 | 203 => {
                    return self
                        .read(first, &headers, body, expected)
                        .await
                        .map(|bytes| Fetched::Body(headers, bytes));
                }
                304 if !condition.is_empty() => return Ok(Fetched::Unchanged(headers)),
                404 | 410 => return Ok(Fetched::Gone),
                301..=303 | 307 | 308 => url = self.redirected(first, &url, &headers)?,
                // The URL's fault, and not the origin's.
                400 | 414 => return Err(Error::Unusable(format!("{first} answers {status}"))),
                401 | 403 => return Err(Error::Withheld(format!("{first} answers {status}"))),
                code => {
                    let pause = match code {
                        429 => Some(answer::retry_after(&headers).unwrap_or(USUAL_PAUSE)),
                        503 => answer::retry_after(&headers),
                        _ => None,
                    };
                    if let Some(pause) = pause {
                        *self.paused_until.lock() = Instant::now() + pause.min(LONGEST_PAUSE);
                    }
                    return Err(Error::Unavailable(format!("{first} answers {status}")));
                }
            }
        }
        Err(Error::Unusable(format!("{first} redirects more than {MAX_REDIRECTS} times")))
    }

    async fn send(&self, url: &Url, condition: &HeaderMap) -> Result<Response<Incoming>, Error> {
        let mut request =
            Request::get(url.as_str()).body(()).map_err(|error| Error::Unusable(error.to_string()))?;
        *request.headers_mut() = self.site.headers_for(url);
        request.headers_mut().extend(condition.clone());
        self.web.send(request, self.timeout * 2).await.map_err(|cause| {
            let hint = match &cause {
                cause if cause.contains("dns error") => ", because its name does not resolve",
                cause if cause.contains("certificate") => {
                    ", because its certificate is not trusted (see source_ca)"
                }
                _ => "",
            };
            Error::Setup(format!("cannot reach {}{hint}: {cause}", url.origin().ascii_serialization()))
        })
    }

    fn redirected(&self, first: &Url, from: &Url, headers: &HeaderMap) -> Result<Url, Error> {
        let to = headers
            .get(LOCATION)
            .and_then(|location| from.join(&String::from_utf8_lossy(location.as_bytes())).ok());
        let mut to = to.ok_or_else(|| Error::Unusable(format!("{first} redirects to no URL")))?;
        to.set_fragment(None);
        if self.site.may_follow(from, &to) {
            return Ok(to);
        }
        let place = to.origin().ascii_serialization();
        Err(Error::Unusable(format!(
            "{first} redirects to {place}, which is not in source_redirect_hosts or drops TLS"
        )))
    }

    async fn read(
        &self,
        url: &Url,
        headers: &HeaderMap,
        body: Incoming,
        expected: Expected,
    ) -> Result<Bytes, Error> {
        let too_large =
            || Error::Unusable(format!("{url} has over {} bytes (max_source_bytes)", self.max_bytes));
        if hyper::body::Body::size_hint(&body).lower() > self.max_bytes {
            return Err(too_large());
        }
        let name = url.to_string();
        let broke_off = move |error: hyper::Error| {
            Error::Unavailable(format!("the download of {name} broke off: {}", with_causes(&error)))
        };
        let sent = body.into_data_stream().map_err(broke_off).boxed();
        let mut chunks = match headers.get(CONTENT_ENCODING).map(|coding| coding.to_str().unwrap_or("?")) {
            None | Some("identity" | "") => sent,
            coding if gzip::is_named_in(coding) => gzip::decode(sent, 0..self.max_bytes.saturating_add(1)),
            Some(coding) => {
                return Err(Error::Unusable(format!(
                    "{url} has the content coding {coding:?}, which was not asked for"
                )));
            }
        };
        let mut bytes = Vec::new();
        let mut is_in_doubt = expected == Expected::Image && !svgz::is_named(url.path());
        while let Some(chunk) = chunks.try_next().await? {
            if (bytes.len() + chunk.len()) as u64 > self.max_bytes {
                return Err(too_large());
            }
            bytes.extend_from_slice(&chunk);
            if is_in_doubt
                && bytes.len() >= SNIFF_BYTES
                && bytes.len() >= Format::sniff_bytes(&bytes[..SNIFF_BYTES])
            {
                Format::sniff(&bytes).ok_or_else(|| not_an_image(url))?;
                is_in_doubt = false;
            }
        }
        bytes.shrink_to_fit();
        if expected == Expected::Document {
            return Ok(bytes.into());
        }
        let image = svgz::unpack_svgz(url.path(), bytes.into()).await;
        Format::sniff(&image).map(|_| image).ok_or_else(|| not_an_image(url))
    }
}

//! The image listener: from a request to its answer.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use cache_sync::{Answer, Body, CacheSync, Miss};
use fanlight_model::{Client, Headers, KeyError, SourceKey};
use futures::TryStreamExt;
use http::request::Parts;
use http::{Method, Response, StatusCode, Version};
use http_body::Frame;
use http_body_util::{BodyExt, Either, Full, StreamBody};

use crate::connection::MAX_HEAD_BYTES;
use crate::metrics::Metrics;
use crate::reply::{self, Replies, ReplyBody};
use crate::selection::{Selection, select};

/// Under this, one `writev` of the headers and the body is as quick as the two system calls of `sendfile`.
const MIN_SENDFILE_BYTES: u64 = 64 * 1024;

pub struct Images {
    pub sync: Arc<CacheSync>,
    pub replies: Replies,
    pub metrics: Metrics,
    pub handhelds_are_2x: bool,
    pub access_log: bool,
}

impl Images {
    pub async fn serve(&self, mut request: Parts, peer: SocketAddr) -> Response<ReplyBody> {
        let started = Instant::now();
        let mut response = self.respond(&mut request).await.unwrap_or_else(|(status, message)| {
            self.metrics.error(status);
            self.replies.error(status, &message)
        });
        if request.method == Method::HEAD {
            *response.body_mut() = reply::empty();
        }
        let took = started.elapsed();
        self.metrics.took(took);
        if self.access_log {
            let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
            tracing::info!(
                %peer,
                method = request.method.as_str(),
                target = request.uri.path_and_query().map(|target| target.as_str()),
                status = response.status().as_u16(),
                content_type = header("content-type"),
                bytes = header("content-length").and_then(|len| len.parse::<u64>().ok()),
                answer = header("x-fanlight"),
                cache = header("cache-status"),
                micros = took.as_micros() as u64,
                "request"
            );
        }
        response
    }

    async fn respond(&self, request: &mut Parts) -> Result<Response<ReplyBody>, (StatusCode, String)> {
        match request.method {
            Method::GET | Method::HEAD => {}
            Method::OPTIONS => return Ok(self.replies.options()),
            _ => return Err((StatusCode::METHOD_NOT_ALLOWED, "images can only be read".into())),
        }
        let key = SourceKey::from_url_path(request.uri.path()).map_err(|error| match error {
            KeyError::TooLong => (StatusCode::URI_TOO_LONG, error.to_string()),
            _ => refusal(Miss::NotFound),
        })?;
        let (mut headers, mut head_len) = (Headers::default(), 0);
        for (name, value) in &request.headers {
            headers.add(name.as_str(), value.as_bytes());
            head_len += name.as_str().len() + value.len();
        }
        // hyper's own limit is on its buffer, which one read can overshoot.
        if head_len > MAX_HEAD_BYTES {
            return Err((StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "the headers are too large".into()));
        }
        let client = headers.classify(request.uri.query(), self.handhelds_are_2x);
        if let Some(answer) = self.sync.hit(&key, &client)
            && let Ok(Some(response)) = self.send(request, &key, &client, answer).await
        {
            return Ok(response);
        }
        // Boxed, so that the future of a hit stays small.
        Box::pin(self.miss(request, &key, &client)).await.map_err(refusal)
    }

    async fn miss(
        &self,
        request: &mut Parts,
        key: &SourceKey,
        client: &Client,
    ) -> Result<Response<ReplyBody>, Miss> {
        for _ in 0..2 {
            let answer = self.sync.answer(key, client).await?;
            if let Some(response) = self.send(request, key, client, answer).await? {
                return Ok(response);
            }
        }
        Err(Miss::Unavailable)
    }

    /// `None` if the source changed just as it was to be streamed.
    async fn send(
        &self,
        request: &mut Parts,
        key: &SourceKey,
        client: &Client,
        mut answer: Answer,
    ) -> Result<Option<Response<ReplyBody>>, Miss> {
        let is_get = request.method == Method::GET;
        let etag = reply::etag_of(&answer);
        let selection = select(&request.headers, is_get, etag.as_bytes(), answer.len);
        let range = match &selection {
            Selection::Whole if is_get => 0..answer.len,
            Selection::Part(range) => range.clone(),
            _ => 0..0,
        };
        let sent = range.end - range.start;
        let body = match &mut answer.body {
            _ if sent == 0 => reply::empty(),
            Body::Bytes(bytes) if sent == answer.len => Either::Left(Full::new(std::mem::take(bytes))),
            Body::Bytes(bytes) => {
                Either::Left(Full::new(bytes.slice(range.start as usize..range.end as usize)))
            }
            Body::Streamed { version } => {
                let Some(chunks) = Box::pin(self.sync.stream(key, version, range)).await? else {
                    return Ok(None);
                };
                Either::Right(StreamBody::new(chunks.map_ok(Frame::data)).boxed_unsync())
            }
        };
        self.metrics.image(&answer, sent);
        let headers = std::mem::take(&mut request.headers);
        let mut response =
            self.replies.image(headers, &answer, etag, &selection, client.width.is_some(), body);
        if let Some(extent) =
            answer.extent.filter(|_| sent >= MIN_SENDFILE_BYTES && request.version < Version::HTTP_2)
        {
            response.extensions_mut().insert(extent);
        }
        Ok(Some(response))
    }
}

fn refusal(miss: Miss) -> (StatusCode, String) {
    (
        if miss == Miss::NotFound { StatusCode::NOT_FOUND } else { StatusCode::SERVICE_UNAVAILABLE },
        miss.to_string(),
    )
}

//! The status line and headers of every answer on the image listener.

use bytes::Bytes;
use cache_sync::Answer;
use fanlight_backend::Error;
use fanlight_model::Format;
use fanlight_settings::HttpSettings;
use http::header::{self, HeaderName, HeaderValue, InvalidHeaderValue};
use http::{HeaderMap, Response, StatusCode};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{Either, Full};

use crate::selection::Selection;

pub type ReplyBody = Either<Full<Bytes>, UnsyncBoxBody<Bytes, Error>>;

const X_FANLIGHT: HeaderName = HeaderName::from_static("x-fanlight");
const TIMING_ALLOW_ORIGIN: HeaderName = HeaderName::from_static("timing-allow-origin");
/// Short, so that no CDN keeps a stand-in or a 404.
const BRIEFLY: &str = "public, max-age=5";
const VARY: &str = "Accept, Accept-Encoding, Save-Data, Sec-CH-Viewport-Width, Sec-CH-UA-Mobile, Sec-CH-DPR, DPR, User-Agent";
/// `?w=` makes the device irrelevant, which lets shared caches keep far fewer copies.
const VARY_WITH_WIDTH: &str = "Accept, Accept-Encoding, Save-Data";
pub const SVG_POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:; sandbox";
pub const METHODS: &str = "GET, HEAD, OPTIONS";

/// The header values that are the same for many answers, made once.
pub struct Replies {
    cache_control: HeaderValue,
    /// `X-Fanlight` for each raster mask: interim, then final.
    verdicts: Vec<[HeaderValue; 2]>,
    cross_origin: Vec<(HeaderName, HeaderValue)>,
}

/// Leaked once at start, so that cloning it touches no reference count that threads would share.
fn lasting(text: &str) -> Result<HeaderValue, InvalidHeaderValue> {
    HeaderValue::from_str(text)?;
    Ok(HeaderValue::from_static(String::from(text).leak()))
}

pub fn etag_of(answer: &Answer) -> HeaderValue {
    let mut quoted = [b'"'; 34];
    for (digits, byte) in quoted[1..].chunks_exact_mut(2).zip(answer.etag.0) {
        digits.copy_from_slice(&[byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]));
    }
    HeaderValue::from_bytes(&quoted).expect("hex digits are valid in a header")
}

impl Replies {
    pub fn new(settings: &HttpSettings) -> Result<Replies, InvalidHeaderValue> {
        let verdict = |kind, mask| lasting(&format!("{kind}; mask={mask:#04x}"));
        let mut cross_origin = Vec::new();
        if let Some(origin) = &settings.cors_origin {
            cross_origin.push((header::ACCESS_CONTROL_ALLOW_ORIGIN, lasting(origin)?));
            cross_origin.push((
                header::ACCESS_CONTROL_EXPOSE_HEADERS,
                lasting("X-Fanlight, Cache-Status, Content-Range, ETag")?,
            ));
        }
        if let Some(origins) = &settings.timing_allow_origin {
            cross_origin.push((TIMING_ALLOW_ORIGIN, lasting(origins)?));
        }
        Ok(Replies {
            cache_control: lasting(&settings.cache_control)?,
            verdicts: (0..64)
                .map(|mask| Ok([verdict("interim", mask)?, verdict("final", mask)?]))
                .collect::<Result<_, _>>()?,
            cross_origin,
        })
    }

    /// An image answer. `headers` is emptied and reused, which saves its allocations.
    pub fn image(
        &self,
        mut headers: HeaderMap,
        answer: &Answer,
        etag: HeaderValue,
        selection: &Selection,
        has_width: bool,
        body: ReplyBody,
    ) -> Response<ReplyBody> {
        let text = HeaderValue::from_static;
        headers.clear();
        let (status, len) = match selection {
            Selection::Whole => (StatusCode::OK, Some(answer.len)),
            Selection::Part(range) => {
                headers.insert(
                    header::CONTENT_RANGE,
                    content_range(format_args!("{}-{}", range.start, range.end - 1), answer.len),
                );
                (StatusCode::PARTIAL_CONTENT, Some(range.end - range.start))
            }
            Selection::NotModified => (StatusCode::NOT_MODIFIED, None),
            Selection::PreconditionFailed => (StatusCode::PRECONDITION_FAILED, None),
            Selection::Unsatisfiable => {
                headers.insert(header::CONTENT_RANGE, content_range(format_args!("*"), answer.len));
                (StatusCode::RANGE_NOT_SATISFIABLE, None)
            }
        };
        if let Some(len) = len {
            headers.insert(header::CONTENT_TYPE, text(answer.format.media_type()));
            headers.insert(header::CONTENT_LENGTH, len.into());
            headers.insert(header::ACCEPT_RANGES, text("bytes"));
            if let Some(coding) = answer.encoding.header() {
                headers.insert(header::CONTENT_ENCODING, text(coding));
            }
        }
        let cache_control = match answer.is_final {
            _ if status.is_client_error() => text("no-store"),
            true => self.cache_control.clone(),
            false => text(BRIEFLY),
        };
        headers.insert(header::CACHE_CONTROL, cache_control);
        headers.insert(header::ETAG, etag);
        headers.insert(header::VARY, text(if has_width { VARY_WITH_WIDTH } else { VARY }));
        headers.insert(
            X_FANLIGHT,
            self.verdicts[usize::from(answer.mask.bits())][usize::from(answer.is_final)].clone(),
        );
        headers.insert(
            header::CACHE_STATUS,
            text(if answer.is_hit { "Fanlight; hit" } else { "Fanlight; fwd=miss" }),
        );
        if answer.format == Format::Svg {
            headers.insert(header::CONTENT_SECURITY_POLICY, text(SVG_POLICY));
        }
        self.finish(status, headers, body)
    }

    /// A refusal. Its text is ours alone, and never repeats the request.
    pub fn error(&self, status: StatusCode, message: &str) -> Response<ReplyBody> {
        let text = HeaderValue::from_static;
        let mut headers = HeaderMap::new();
        headers.insert(header::CONTENT_TYPE, text("text/plain; charset=utf-8"));
        headers.insert(
            header::CACHE_CONTROL,
            text(if status == StatusCode::NOT_FOUND { BRIEFLY } else { "no-store" }),
        );
        match status {
            StatusCode::SERVICE_UNAVAILABLE => headers.insert(header::RETRY_AFTER, text("2")),
            StatusCode::METHOD_NOT_ALLOWED => headers.insert(header::ALLOW, text(METHODS)),
            _ => None,
        };
        self.finish(status, headers, Either::Left(format!("{message}\n").into()))
    }

    pub fn options(&self) -> Response<ReplyBody> {
        let text = HeaderValue::from_static;
        let mut headers = HeaderMap::new();
        headers.insert(header::ALLOW, text(METHODS));
        if self.cross_origin.iter().any(|(name, _)| name == header::ACCESS_CONTROL_ALLOW_ORIGIN) {
            headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, text("*"));
            headers.insert(header::ACCESS_CONTROL_MAX_AGE, text("86400"));
        }
        self.finish(StatusCode::NO_CONTENT, headers, empty())
    }

    fn finish(&self, status: StatusCode, mut headers: HeaderMap, body: ReplyBody) -> Response<ReplyBody> {
        headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        for (name, value) in &self.cross_origin {
            headers.insert(name, value.clone());
        }
        let mut response = Response::new(body);
        *response.status_mut() = status;
        *response.headers_mut() = headers;
        response
    }
}

pub fn empty() -> ReplyBody {
    Either::Left(Full::default())
}

fn content_range(range: std::fmt::Arguments<'_>, len: u64) -> HeaderValue {
    HeaderValue::try_from(format!("bytes {range}/{len}")).expect("digits are valid in a header")
}

//! The head of an HTTP/1 request: what it asks for, and what it means for the connection.

use std::mem::MaybeUninit;

use http::StatusCode;
use httparse::Status;

use crate::framing::Framing;
use crate::request::{MAX_HEAD_BYTES, Request};

const MAX_HEADERS: usize = 100;
/// No header that Fanlight reads has a longer name.
const MAX_NAME_BYTES: usize = 32;

pub struct Head<'a> {
    pub request: Request<'a>,
    /// The bytes that it takes up.
    pub len: usize,
    pub keeps_alive: bool,
    pub is_http_1_0: bool,
}

/// `None` while the head is not complete.
pub fn parse(bytes: &[u8]) -> Result<Option<Head<'_>>, StatusCode> {
    let mut lines = [MaybeUninit::uninit(); MAX_HEADERS];
    let mut parsed = httparse::Request::new(&mut []);
    let len = match parsed.parse_with_uninit_headers(&bytes[..bytes.len().min(MAX_HEAD_BYTES)], &mut lines) {
        Ok(Status::Complete(len)) => len,
        Ok(Status::Partial) if bytes.len() < MAX_HEAD_BYTES => return Ok(None),
        Ok(Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
            return Err(StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE);
        }
        Err(_) => return Err(StatusCode::BAD_REQUEST),
    };
    let (method, target) =
        parsed.method.zip(parsed.path.and_then(origin_form)).ok_or(StatusCode::BAD_REQUEST)?;
    let is_http_1_0 = parsed.version == Some(0);
    let (mut request, mut may_stay, mut must_close) = (Request::new(method, target), !is_http_1_0, false);
    let (mut spelling, mut framing) = ([0; MAX_NAME_BYTES], Framing::default());
    for line in parsed.headers.iter().filter(|line| line.name.len() <= MAX_NAME_BYTES) {
        let mut name = line.name;
        if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
            spelling[..name.len()].copy_from_slice(name.as_bytes());
            spelling.make_ascii_lowercase();
            name = str::from_utf8(&spelling[..name.len()]).unwrap_or_default();
        }
        match name {
            "connection" => {
                for option in line.value.split(|byte| *byte == b',').map(<[u8]>::trim_ascii) {
                    may_stay |= option.eq_ignore_ascii_case(b"keep-alive");
                    must_close |= option.eq_ignore_ascii_case(b"close");
                }
            }
            name if framing.add(name, line.value) => {}
            name => request.add(name, line.value),
        }
    }
    // No route takes a body. Closing after one means that no part of it can pass for a request.
    let keeps_alive = may_stay && !must_close && !framing.has_body();
    let head = Head { request, len, keeps_alive, is_http_1_0 };
    if framing.is_valid(is_http_1_0) { Ok(Some(head)) } else { Err(StatusCode::BAD_REQUEST) }
}

/// Rewrites what the parser refuses in a request line, and servers usually take: a later minor version of HTTP/1
/// (RFC 9110 section 2.5), and bytes that are not UTF-8. Returns whether anything changed.
pub fn respell(bytes: &mut Vec<u8>) -> bool {
    let len = bytes.iter().position(|byte| matches!(byte, b'\r' | b'\n')).unwrap_or(bytes.len());
    let mut line = Vec::new();
    for chunk in bytes[..len].utf8_chunks() {
        line.extend(chunk.valid().bytes());
        for byte in chunk.invalid() {
            line.extend(format!("%{byte:02X}").bytes());
        }
    }
    if let [start @ .., minor @ b'2'..=b'9'] = &mut line[..]
        && start.ends_with(b" HTTP/1.")
    {
        *minor = b'1';
    }
    let has_changed = line != bytes[..len];
    bytes.splice(..len, line);
    has_changed
}

/// The path and query of a target, which a proxy may send as a whole URL.
fn origin_form(target: &str) -> Option<&str> {
    if target.starts_with('/') || target == "*" {
        return Some(target);
    }
    let (_, after_scheme) = target.split_once("://")?;
    Some(after_scheme.find(['/', '?']).map_or("/", |at| &after_scheme[at..]))
}

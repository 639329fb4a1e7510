//! Who may use the admin listener.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use fanlight_model::Digest;
use http::uri::Authority;
use http::{HeaderValue, StatusCode, Version, header};
use subtle::ConstantTimeEq;

use super::Shared;
use crate::framing::Framing;

pub async fn require_token(State(admin): Shared, request: Request, next: Next) -> Response {
    let Some(token) = &admin.settings.admin.admin_token else { return next.run(request).await };
    let credentials =
        request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    // Hashes are compared, so that not even the token's length shows in the timing.
    let matches =
        |offered: &str| Digest::of(offered.trim().as_bytes()).0.ct_eq(&Digest::of(token.as_bytes()).0).into();
    if credentials.is_some_and(|(scheme, offered)| scheme.eq_ignore_ascii_case("bearer") && matches(offered))
    {
        return next.run(request).await;
    }
    let message = "the admin token is missing or wrong: send it as Authorization: Bearer TOKEN\n";
    (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], message).into_response()
}

/// Without a token, being on loopback is the only protection, and any web page can reach loopback:
/// by a form or a script, which shows in `Origin`, by an `<img>`, which shows in `Sec-Fetch-Site`, or by DNS rebinding, which shows in `Host`.
pub async fn refuse_foreign_sites(State(admin): Shared, request: Request, next: Next) -> Response {
    if !is_well_framed(&request) {
        return (StatusCode::BAD_REQUEST, "the request needs one Host header, and one length\n")
            .into_response();
    }
    if admin.settings.admin.admin_token.is_none() && !is_local(&request) {
        let message =
            "without admin_token, only requests to localhost, and from no other site, are answered\n";
        return (StatusCode::FORBIDDEN, message).into_response();
    }
    let mut response = next.run(request).await;
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert("cross-origin-resource-policy", HeaderValue::from_static("same-origin"));
    headers.entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}

fn is_well_framed(request: &Request) -> bool {
    let mut framing = Framing::default();
    request.headers().iter().for_each(|(name, value)| _ = framing.add(name.as_str(), value.as_bytes()));
    request.version() == Version::HTTP_2 || framing.is_valid(request.version() == Version::HTTP_10)
}

fn is_local(request: &Request) -> bool {
    let text = |name: &str| {
        request.headers().get(name).map(|value: &HeaderValue| value.to_str().unwrap_or_default())
    };
    let host = request.uri().authority().map(Authority::as_str).or_else(|| text("host")).unwrap_or_default();
    let is_own_page = text("origin").is_none_or(|origin| origin.strip_prefix("http://") == Some(host));
    // Another port of this machine is `same-site`. A link to the console may be followed from anywhere.
    let is_foreign = matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"));
    let is_link = request.uri().path() == "/" && text("sec-fetch-dest") == Some("document");
    is_loopback(host) && is_own_page && (is_link || !is_foreign)
}

fn is_loopback(authority: &str) -> bool {
    let Ok(authority) = authority.parse::<Authority>() else { return false };
    let host = authority.host().trim_matches(['[', ']']);
    host.eq_ignore_ascii_case("localhost")
        || host.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}

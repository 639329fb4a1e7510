//! Lambda's REST API, for the two calls that `fanlight doctor` makes. Its SDK would add minutes to a build.

use std::time::{Duration, SystemTime};

use aws_config::SdkConfig;
use aws_sdk_s3::config::ProvideCredentials;
use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings, sign};
use aws_sigv4::sign::v4::SigningParams;
use aws_types::service_config::ServiceConfigKey;
use bytes::Bytes;
use http::{Method, Request, Response};
use http_body_util::{BodyExt, Limited};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokio::time::{sleep, timeout};

use super::{ATTEMPT_TIMEOUT, ATTEMPTS, describe_reply};
use crate::Error;
use crate::error::with_causes;
use crate::web::WebClient;

/// What AWS escapes in a path's segment and in a query's value.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// A function's reply has 6 MB at most.
const MAX_REPLY_BYTES: usize = 8 << 20;

/// How the regions of each other partition begin, its domain, and its domain for IPv6.
const PARTITIONS: [(&str, &str, &str); 6] = [
    ("cn-", "amazonaws.com.cn", "api.amazonwebservices.com.cn"),
    ("eusc-", "amazonaws.eu", "api.amazonwebservices.eu"),
    ("us-iso-", "c2s.ic.gov", "api.aws.ic.gov"),
    ("us-isob-", "sc2s.sgov.gov", "api.aws.scloud"),
    ("eu-isoe-", "cloud.adc-e.uk", "api.cloud-aws.adc-e.uk"),
    ("us-isof-", "csp.hci.ic.gov", "api.aws.hci.ic.gov"),
];

type Cause = Box<dyn std::error::Error + Send + Sync>;

pub async fn list_event_source_mappings(config: &SdkConfig, source_arn: &str) -> Result<Value, Error> {
    let path = format!("event-source-mappings?EventSourceArn={}", utf8_percent_encode(source_arn, ESCAPED));
    let reply = call(config, ("lambda:ListEventSourceMappings", source_arn), Method::GET, &path, "").await?;
    Ok(reply.into_body())
}

/// A function that fails gives a reply too, with its kind of error in the header `x-amz-function-error`.
pub async fn invoke(config: &SdkConfig, function: &str, payload: &Value) -> Result<Response<Value>, Error> {
    let path = format!("functions/{}/invocations", utf8_percent_encode(function, ESCAPED));
    call(config, ("lambda:InvokeFunction", function), Method::POST, &path, &payload.to_string()).await
}

async fn call(
    config: &SdkConfig,
    (action, resource): (&str, &str),
    method: Method,
    path: &str,
    body: &str,
) -> Result<Response<Value>, Error> {
    let url = format!("{}/2015-03-31/{path}", endpoint(config).trim_end_matches('/'));
    let failed = |cause: String| Error::Unavailable(format!("{action} on {resource} failed: {cause}"));
    let mut attempt = 1;
    loop {
        let (error, may_pass) = match timeout(ATTEMPT_TIMEOUT, send(config, &method, &url, body)).await {
            Ok(Ok(reply)) if reply.status().is_success() => return Ok(reply),
            Ok(Ok(reply)) => {
                let (status, body) = (reply.status().as_u16(), reply.body());
                let kind = reply.headers().get("x-amzn-errortype").and_then(|kind| kind.to_str().ok());
                let code = kind.and_then(|kind| kind.split(':').next());
                let message = body["Message"].as_str().or(body["message"].as_str());
                (describe_reply(action, resource, status, code, message), status == 429 || status >= 500)
            }
            Ok(Err(cause)) => (failed(with_causes(&*cause)), true),
            Err(_) => (failed(format!("no answer within {ATTEMPT_TIMEOUT:?}")), true),
        };
        if attempt == ATTEMPTS || !may_pass {
            return Err(error);
        }
        sleep(Duration::from_millis(200) * attempt).await;
        attempt += 1;
    }
}

/// The one that the settings name for Lambda or for every service, or else the region's.
fn endpoint(config: &SdkConfig) -> String {
    let key =
        ServiceConfigKey::builder().service_id("Lambda").env("AWS_ENDPOINT_URL").profile("endpoint_url");
    let own = config.service_config().zip(key.build().ok()).and_then(|(named, key)| named.load_config(key));
    if let Some(url) = own.as_deref().or(config.endpoint_url()) {
        return url.into();
    }
    let region = config.region().map_or("", AsRef::as_ref);
    let service = if config.use_fips() == Some(true) { "lambda-fips" } else { "lambda" };
    let partition = PARTITIONS.into_iter().find(|(prefix, ..)| region.starts_with(prefix));
    let (_, usual, dual_stack) = partition.unwrap_or(("", "amazonaws.com", "api.aws"));
    let domain = if config.use_dual_stack() == Some(true) { dual_stack } else { usual };
    format!("https://{service}.{region}.{domain}")
}

async fn send(config: &SdkConfig, method: &Method, url: &str, body: &str) -> Result<Response<Value>, Cause> {
    let provider = config.credentials_provider().ok_or("there are no credentials")?;
    let identity = provider.provide_credentials().await?.into();
    let parameters = SigningParams::builder()
        .identity(&identity)
        .region(config.region().map_or("", AsRef::as_ref))
        .name("lambda")
        .time(SystemTime::now())
        .settings(SigningSettings::default())
        .build()?;
    let signed =
        SignableRequest::new(method.as_str(), url, std::iter::empty(), SignableBody::Bytes(body.as_bytes()))?;
    let (signature, _) = sign(signed, &parameters.into())?.into_parts();
    let mut request = Request::builder().method(method).uri(url).body(Bytes::from(body.to_owned()))?;
    signature.apply_to_request_http1x(&mut request);

    let (head, body) = WebClient::new(None)?.send_body(request, ATTEMPT_TIMEOUT).await?.into_parts();
    let body = Limited::new(body, MAX_REPLY_BYTES).collect().await?;
    Ok(Response::from_parts(head, serde_json::from_slice(&body.to_bytes()).unwrap_or_default()))
}

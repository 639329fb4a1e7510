//! Calls a running server's admin API.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Context, bail};
use fanlight_settings::AdminSettings;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use ureq::Agent;
use ureq::http::Request;

use crate::terminal;

pub fn call(
    settings: &AdminSettings,
    method: &str,
    route: &str,
    query: &[(&str, &str)],
) -> anyhow::Result<Value> {
    let mut address = settings.admin_listen;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    let query: Vec<String> = query
        .iter()
        .map(|(name, value)| format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC)))
        .collect();
    let mut request =
        Request::builder().method(method).uri(format!("http://{address}/api/{route}?{}", query.join("&")));
    if let Some(token) = &settings.admin_token {
        request = request.header("authorization", format!("Bearer {token}"));
    }
    // No proxy and no redirect, so that the token goes nowhere else.
    let config = Agent::config_builder().http_status_as_error(false).proxy(None).max_redirects(0);
    let agent = Agent::from(config.timeout_connect(Some(Duration::from_secs(5))).build());
    let mut response = agent.run(request.body("")?).with_context(|| {
        format!("no server answers at {address}; start `fanlight serve`, or name its admin listener with --admin-listen")
    })?;
    let text = response.body_mut().read_to_string()?;
    match serde_json::from_str::<Value>(&text) {
        Ok(reply) if response.status().is_success() => Ok(reply),
        _ if response.status() == 401 => {
            bail!("the server wants its admin token: set --admin-token or FANLIGHT_ADMIN_TOKEN")
        }
        Ok(reply) => bail!("{}", terminal::plain(reply["error"].as_str().unwrap_or(&text))),
        Err(_) => bail!("{address} answered {}: {:.200}", response.status(), terminal::plain(text.trim())),
    }
}

//! What every program has: logging, and an orderly end.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use clap::{ArgAction, Args};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::values;

#[derive(Clone, Debug, Args)]
#[command(next_help_heading = "Logging", about = None, long_about = None)]
pub struct GeneralSettings {
    /// The least severe messages to log
    #[arg(long, value_name = "LEVEL", default_value = "info", value_parser = values::choice(&[
        ("error", Level::ERROR), ("warn", Level::WARN), ("info", Level::INFO), ("debug", Level::DEBUG),
    ]))]
    log_level: Level,
    /// The form of log lines [default: text, or json in Lambda]
    #[arg(long = "log-format", id = "log_format", value_name = "FORMAT", value_parser = values::choice(&[("text", false), ("json", true)]))]
    log_json: Option<bool>,
    /// In Lambda, make every counter a CloudWatch metric, and not just those that tell of trouble. All are logged
    #[arg(long, action = ArgAction::Set, default_value = "true")]
    pub all_cloudwatch_metrics: bool,
}

impl GeneralSettings {
    /// Sends logs to standard error. Call it once.
    pub fn start_logging(&self) {
        let ours = ["fanlight", "lambda_transcoder", "cache_sync", "edge_router", "cyclone"];
        let filter =
            Targets::new().with_default(Level::ERROR).with_targets(ours.map(|name| (name, self.log_level)));
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let logs = tracing_subscriber::registry().with(filter);
        if self.log_json.unwrap_or_else(|| std::env::var_os("AWS_LAMBDA_RUNTIME_API").is_some()) {
            logs.with(lines.json().flatten_event(true)).init();
        } else {
            logs.with(lines.with_ansi(std::io::stderr().is_terminal())).init();
        }
    }
}

/// npx passes on a Ctrl-C that the terminal has sent already. Signals this close together count as one.
const ECHO: Duration = Duration::from_millis(250);

/// A token that SIGTERM or SIGINT cancels. A later signal ends the process at once.
pub fn shutdown_signal() -> std::io::Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let token = CancellationToken::new();
    let stop = token.clone();
    tokio::spawn(async move {
        let mut first = None;
        loop {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
            if first.get_or_insert_with(Instant::now).elapsed() > ECHO {
                std::process::exit(130);
            }
            stop.cancel();
        }
    });
    Ok(token)
}

//! The Lambda function's `bootstrap`.
#![forbid(unsafe_code)]

use std::time::{Duration, SystemTime};

use clap::Parser;
use fanlight_settings::WorkerSettings;
use lambda_runtime::{LambdaEvent, service_fn};
use lambda_transcoder::{Function, Worker};
use prometheus::Registry;
use serde_json::Value;

/// Runs Fanlight's jobs as an AWS Lambda function. Outside Lambda, use `fanlight worker`.
#[derive(Parser)]
#[command(name = "lambda-transcoder", version)]
struct Cli {
    #[command(flatten)]
    settings: WorkerSettings,
}

fn main() -> anyhow::Result<()> {
    lambda_transcoder::run_if_encoder();
    let Cli { settings } = fanlight_settings::parse();
    anyhow::ensure!(
        std::env::var_os("AWS_LAMBDA_RUNTIME_API").is_some(),
        "this is not Lambda: use `fanlight worker`"
    );
    settings.general.start_logging();
    serve(&settings)
}

#[tokio::main(flavor = "current_thread")]
async fn serve(settings: &WorkerSettings) -> anyhow::Result<()> {
    let registry = Registry::new();
    let function = &Function::new(Worker::on_aws(settings, &registry).await?, registry);
    let handler = service_fn(|event: LambdaEvent<Value>| async move {
        let time_left = event.context.deadline().duration_since(SystemTime::now()).unwrap_or(Duration::ZERO);
        let reply = function.invoke(event.payload, time_left).await;
        function
            .metric_lines(&event.context.env_config.function_name)
            .iter()
            .for_each(|line| println!("{line}"));
        reply.map_err(lambda_runtime::Error::from)
    });
    lambda_runtime::run(handler).await.map_err(anyhow::Error::from_boxed)
}

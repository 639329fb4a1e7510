//! The `fanlight` command: flags and wiring.
#![forbid(unsafe_code)]

mod backfill;
mod gc;
mod optimize;
mod paths;
mod samples;
mod serve;
mod terminal;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use fanlight_backend::Aws;
use fanlight_settings::{AwsSettings, WorkerSettings};
use lambda_transcoder::Worker;
use prometheus::Registry;

/// Makes every image as small as it can be for each visitor, and checks that it still looks right.
#[derive(Parser)]
#[command(name = "fanlight", version, after_help = SETTINGS_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const SETTINGS_HELP: &str = "Every setting is also a variable (--cache-size-bytes is FANLIGHT_CACHE_SIZE_BYTES) and a key \
                             of fanlight.toml (cache_size_bytes). Flags win over variables, and variables over the file.";

#[derive(Subcommand)]
enum Command {
    /// Serve a folder of images, optimising them in the background
    Serve(Box<serve::Serve>),
    /// Write every variant of some images to a folder
    Optimize(optimize::Optimize),
    /// Run the jobs of an SQS queue, for those without Lambda
    Worker(Box<WorkerSettings>),
    /// Queue a job for each image that is in the source bucket already
    Backfill(backfill::Backfill),
    /// Move the dead-letter queue's messages back to the queue
    Redrive(AwsSettings),
    /// Remove the variants that no manifest names, and what deleted sources left behind
    Gc(gc::Gc),
    /// Draw a few images to try Fanlight on
    Samples {
        /// The folder to write them to
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

fn main() -> ExitCode {
    lambda_transcoder::run_if_encoder();
    let cli: Cli = fanlight_settings::parse();
    run(cli.command).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

#[tokio::main]
async fn run(command: Command) -> anyhow::Result<ExitCode> {
    match command {
        Command::Serve(serve) => serve.run().await?,
        Command::Optimize(optimize) => return optimize.run().await,
        Command::Worker(settings) => {
            settings.general.start_logging();
            let worker = Worker::on_aws(&settings, &Registry::new()).await?;
            let stop = fanlight_settings::shutdown_signal()?;
            tracing::info!(queue = settings.aws.queue_url().ok(), "waiting for jobs");
            worker.run(stop).await;
        }
        Command::Backfill(backfill) => backfill.run().await?,
        Command::Redrive(settings) => {
            let moved = Aws::connect(&settings).await?.queue().await?.redrive().await?;
            terminal::print(&format!("Moved {moved} messages back to the queue."))?;
        }
        Command::Gc(gc) => gc.run().await?,
        Command::Samples { folder } => samples::write(&folder)?,
    }
    Ok(ExitCode::SUCCESS)
}

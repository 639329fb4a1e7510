//! The `fanlight` command: flags and wiring.
#![forbid(unsafe_code)]

mod admin;
mod backfill;
mod checkpoint;
mod config;
mod console;
mod doctor;
mod gc;
mod optimize;
mod paths;
mod samples;
mod serve;
mod survey;
mod terminal;
mod text;
mod url;
mod urls;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use fanlight_backend::Aws;
use fanlight_settings::{AwsSettings, Effective, WorkerSettings};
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
    /// Serve a folder of images, or those of a site, optimising them in the background
    Serve(Box<serve::Serve>),
    /// Write every variant of some images to a folder
    Optimize(optimize::Optimize),
    /// Show an image's 36 slots and its renditions, from a running server or from AWS
    Inspect(admin::Inspect),
    /// Show what a request would get and why, or what a site's URLs would come to
    Explain(Box<admin::Explain>),
    /// Print a ready <img> for an image, from a running server or from AWS
    Srcset(admin::Srcset),
    /// Print the URL of a rendition, signed if there is a signing_key
    Url(url::Url),
    /// Make an image's variants again, and have every edge drop the old ones
    Purge(admin::Purge),
    /// Run the console of a deployment on AWS on this machine
    Console(Box<console::Console>),
    /// Show each setting, and where its value comes from
    Config(Box<config::Config>),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
    /// Run the jobs of an SQS queue, for those without Lambda
    Worker(Box<WorkerSettings>),
    /// Check a deployment on AWS, and say what to fix
    Doctor(Box<doctor::Doctor>),
    /// Queue a job for each image that is in the source bucket already, or in a list or a sitemap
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
    let (cli, settings) = fanlight_settings::parse_with_origins::<Cli>();
    let ended = tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| {
        let ended = runtime.block_on(run(cli.command, &settings));
        // Dropping it would wait for every call that hangs.
        runtime.shutdown_timeout(std::time::Duration::from_secs(1));
        ended
    });
    ended.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

async fn run(command: Command, settings: &[Effective]) -> anyhow::Result<ExitCode> {
    match command {
        Command::Serve(serve) => serve.run().await?,
        Command::Optimize(optimize) => return optimize.run().await,
        Command::Inspect(inspect) => terminal::print(&inspect.run().await?)?,
        Command::Explain(explain) => terminal::print(&explain.run().await?)?,
        Command::Srcset(srcset) => terminal::print(&srcset.run().await?)?,
        Command::Url(url) => terminal::print(&url.run()?)?,
        Command::Purge(purge) => terminal::print(&purge.run().await?)?,
        Command::Console(console) => console.run().await?,
        Command::Config(config) => terminal::print(&config.report(settings))?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "fanlight", &mut script);
            terminal::print(&String::from_utf8(script)?)?;
        }
        Command::Worker(settings) => {
            settings.general.start_logging();
            let worker = Worker::on_aws(&settings, &Registry::new()).await?;
            let stop = fanlight_settings::shutdown_signal()?;
            tracing::info!(queue = settings.aws.queue_url().ok(), "waiting for jobs");
            worker.run(stop).await;
        }
        Command::Doctor(doctor) => return doctor.run().await,
        Command::Backfill(backfill) => backfill.run().await?,
        Command::Redrive(settings) => {
            let moved = Aws::connect(&settings).await?.redrive().await?;
            terminal::print(&format!("Moved {moved} messages back to the queue."))?;
        }
        Command::Gc(gc) => gc.run().await?,
        Command::Samples { folder } => samples::write(&folder)?,
    }
    Ok(ExitCode::SUCCESS)
}

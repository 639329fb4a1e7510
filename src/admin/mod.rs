//! The commands that match the admin API. Each returns what to print.

mod client;
mod matrix;

use clap::{ArgAction, Args};
use fanlight_model::{Headers, Manifest};
use fanlight_settings::{AdminSettings, RenditionSettings};
use serde_json::Value;

use self::client::call;
use crate::survey::Survey;
use crate::terminal::{plain, size};

fn text(value: &Value) -> String {
    plain(value.as_str().unwrap_or_default())
}

#[derive(Args)]
pub struct Inspect {
    /// The image's path below the source folder or prefix
    key: String,
    /// Print the manifest instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    admin: AdminSettings,
}

impl Inspect {
    pub async fn run(self) -> anyhow::Result<String> {
        let image = call(&self.admin, "GET", "image", &[("key", &self.key)]).await?;
        let slots = match &image["manifest"] {
            manifest if self.json => return Ok(format!("{manifest:#}")),
            Value::Null => format!("{} is not optimised yet; its first request queues it.", plain(&self.key)),
            manifest => matrix::table(&Manifest::from_json(manifest.to_string().as_bytes())?),
        };
        Ok(slots + &matrix::renditions(&image)?)
    }
}

#[derive(Args)]
pub struct Explain {
    /// An image of a running server; without it, only the mask is worked out
    key: Option<String>,
    /// A request header, such as "Accept: image/avif"; give it once for each
    #[arg(short = 'H', long = "header", value_name = "HEADER")]
    headers: Vec<String>,
    /// The ?w= of the URL
    #[arg(short, long, value_name = "PIXELS", requires = "key")]
    width: Option<u32>,
    /// The whole query of the URL, such as 'w=400&h=300&fit=crop'
    #[arg(long, requires = "key")]
    query: Option<String>,
    /// A list of URLs or an access log, or - for standard input: show what would be ignored, and the renditions needed
    #[arg(long, value_name = "FILE", conflicts_with_all = ["key", "headers"])]
    from: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The setting of that name, for when no server is asked
    #[arg(long, action = ArgAction::Set, default_value = "true")]
    handhelds_are_2x: bool,
    #[command(flatten)]
    admin: AdminSettings,
    #[command(flatten)]
    renditions: RenditionSettings,
}

impl Explain {
    pub async fn run(self) -> anyhow::Result<String> {
        if let Some(place) = &self.from {
            let survey = Survey::read(place, &self.renditions).await?;
            return Ok(if self.json { serde_json::to_string_pretty(&survey)? } else { survey.report() });
        }
        let lines = self.headers.iter().map(String::as_str);
        let reply = if let Some(key) = &self.key {
            let width = self.width.map(|width| width.to_string());
            let query = lines
                .map(|line| ("header", line))
                .chain([("key", key.as_str())])
                .chain(width.as_deref().map(|width| ("w", width)))
                .chain(self.query.as_deref().map(|query| ("query", query)));
            call(&self.admin, "GET", "explain", &query.collect::<Vec<_>>()).await?
        } else {
            let headers = Headers::from_lines(lines).map_err(anyhow::Error::msg)?;
            edge_router::explain(&headers, &headers.classify(None, self.handhelds_are_2x), None)
        };
        if self.json {
            return Ok(format!("{reply:#}"));
        }
        let slot = ["family", "viewport", "density"].map(|part| text(&reply[part])).join(", ");
        let save_data = if reply["save_data"] == true { ", Save-Data" } else { "" };
        let mut report =
            format!("mask    {:#04x}: {slot}{save_data}\n", reply["mask"].as_u64().unwrap_or_default());
        if let answer @ Value::Object(_) = &reply["answer"] {
            let file = plain(answer["variant"]["file"].as_str().unwrap_or("the source"));
            let bytes =
                answer["bytes"].as_u64().map_or_else(String::new, |bytes| format!(", {}", size(bytes)));
            report += &format!(
                "answer  {file}{bytes}, {}\n",
                if answer["final"] == true { "final" } else { "interim" }
            );
        }
        report.extend(
            reply["reasons"].as_array().into_iter().flatten().map(|reason| format!("  - {}\n", text(reason))),
        );
        Ok(report)
    }
}

#[derive(Args)]
pub struct Srcset {
    /// The image's path below the source folder or prefix
    key: String,
    /// Goes before the path, such as https://images.example.com
    #[arg(long, value_name = "URL", default_value = "", hide_default_value = true)]
    base: String,
    /// The sizes attribute [default: the viewport's width, up to the image's own]
    #[arg(long)]
    sizes: Option<String>,
    /// The widths to offer, such as 320,640,960 [default: those of the slots]
    #[arg(long, value_name = "LIST")]
    widths: Option<String>,
    /// The shape, such as 'ar=1:1&fit=crop' or preset=card
    #[arg(long)]
    query: Option<String>,
    /// The alt attribute
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    alt: String,
    #[command(flatten)]
    admin: AdminSettings,
}

impl Srcset {
    pub async fn run(self) -> anyhow::Result<String> {
        let mut query = vec![("key", self.key.as_str()), ("base", &self.base), ("alt", &self.alt)];
        let optional = [("sizes", &self.sizes), ("widths", &self.widths), ("query", &self.query)];
        query.extend(optional.into_iter().filter_map(|(name, value)| Some((name, value.as_deref()?))));
        Ok(text(&call(&self.admin, "GET", "srcset", &query).await?["html"]))
    }
}

#[derive(Args)]
pub struct Purge {
    /// The image's path below the source folder or prefix
    #[arg(required_unless_present = "prefix", conflicts_with = "prefix")]
    key: Option<String>,
    /// Every image whose key begins with this
    #[arg(long)]
    prefix: Option<String>,
    #[command(flatten)]
    admin: AdminSettings,
}

impl Purge {
    pub async fn run(self) -> anyhow::Result<String> {
        let target = [("key", &self.key), ("prefix", &self.prefix)]
            .into_iter()
            .filter_map(|(name, value)| Some((name, value.as_deref()?)));
        let reply = call(&self.admin, "POST", "purge", &target.collect::<Vec<_>>()).await?;
        Ok(format!(
            "Queued {} to be made again. Each edge drops the old variants when a job begins, \
             and an image that its origin does not give is taken down.",
            reply["queued"]
        ))
    }
}

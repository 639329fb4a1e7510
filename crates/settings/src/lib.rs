//! Every setting, declared once.
//!
//! A field of one of the groups below is a flag, a `FANLIGHT_*` variable and a key of `fanlight.toml`,
//! in that order of precedence. A command flattens the groups that it uses and calls [`parse`].
#![forbid(unsafe_code)]

mod deployment;
mod edge;
mod file;
mod general;
mod job;
mod layers;
mod machine;
mod mounts;
mod origin;
mod renditions;
mod values;

pub use deployment::AwsSettings;
pub use edge::{AdminSettings, CacheSettings, DataSettings, HttpSettings};
#[doc(hidden)]
pub use file::decode as decode_text;
pub use general::{GeneralSettings, shutdown_signal};
pub use job::{
    EncoderSettings, FanOutSettings, PathSettings, RecipeSettings, SourceSizeSettings, WorkerSettings,
};
#[doc(hidden)]
pub use layers::parse_without_flags;
pub use layers::{Effective, parse, parse_with_origins};
#[doc(hidden)]
pub use mounts::Mount;
pub use origin::OriginSettings;
pub use renditions::{ExpirySettings, PresetSettings, RenditionSettings, SigningSettings};

/// All the groups: what `fanlight.toml` may hold, whichever command reads it.
#[derive(Clone, Debug, clap::Args)]
#[non_exhaustive]
pub struct Settings {
    #[command(flatten)]
    pub recipe: RecipeSettings,
    #[command(flatten)]
    pub fan_out: FanOutSettings,
    #[command(flatten)]
    pub renditions: RenditionSettings,
    #[command(flatten)]
    pub encoder: EncoderSettings,
    #[command(flatten)]
    pub data: DataSettings,
    #[command(flatten)]
    pub cache: CacheSettings,
    #[command(flatten)]
    pub http: HttpSettings,
    #[command(flatten)]
    pub aws: AwsSettings,
    #[command(flatten)]
    pub general: GeneralSettings,
}

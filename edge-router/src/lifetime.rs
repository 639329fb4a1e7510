//! How long browsers and CDNs may keep an answer: its `Cache-Control`.

use std::time::Duration;

use fanlight_settings::HttpSettings;

/// Short, so that no CDN keeps a stand-in or a 404.
const BRIEFLY: &str = "public, max-age=5";
/// What Next.js sends for an imported image.
const FOR_EVER: &str = "public, max-age=315360000, immutable";

#[derive(Clone, Copy)]
pub enum Lifetime {
    Brief,
    Usual,
    /// For a final answer that an invalidation would reach.
    Long,
    /// For a final answer whose URL has a hash of its source.
    Immutable,
}

pub struct CacheControl([String; 4]);

impl CacheControl {
    /// What `cache_control` itself says of shared caches and of errors stands.
    pub fn new(settings: &HttpSettings) -> CacheControl {
        let (mut brief, mut usual) = (BRIEFLY.to_owned(), settings.cache_control.clone());
        let says = |word| settings.cache_control.to_ascii_lowercase().contains(word);
        if let Some(time) = settings.stale_if_error {
            brief += ", stale-if-error=0";
            if !says("stale-if-error") {
                usual += &format!(", stale-if-error={}", time.as_secs());
            }
        }
        let is_restricted = ["private", "no-store", "no-cache"].into_iter().any(says);
        let immutable = if is_restricted { usual.clone() } else { FOR_EVER.into() };
        let mut long = usual.clone();
        if settings.cdn_max_age > max_age_in(&usual) && !says("s-maxage") && !is_restricted {
            long += &format!(", s-maxage={}", settings.cdn_max_age.as_secs());
        }
        CacheControl([brief, usual, long, immutable])
    }

    pub fn has_long(&self) -> bool {
        self.of(Lifetime::Long) != self.of(Lifetime::Usual)
    }

    pub fn of(&self, lifetime: Lifetime) -> &str {
        &self.0[lifetime as usize]
    }

    /// The same, changed so that no cache keeps an answer for more than `left` seconds, or serves it stale.
    pub fn within(&self, lifetime: Lifetime, left: u64) -> String {
        let (mut kept, mut has_max_age) = (Vec::new(), false);
        for directive in directives(self.of(lifetime)) {
            match directive.split_once('=') {
                Some((name @ ("max-age" | "s-maxage"), seconds)) => {
                    has_max_age |= name == "max-age";
                    kept.push(format!("{name}={}", seconds.parse().unwrap_or(0).min(left)));
                }
                _ if directive.starts_with("stale-")
                    || ["immutable", "must-revalidate", ""].contains(&&*directive) => {}
                _ => kept.push(directive),
            }
        }
        if !has_max_age {
            kept.push(format!("max-age={left}"));
        }
        // Without `stale-if-error=0`, CloudFront would serve its expired copy for as long as the edge fails.
        kept.join(", ") + ", must-revalidate, stale-if-error=0"
    }
}

fn directives(header: &str) -> impl Iterator<Item = String> {
    header.split(',').map(|directive| directive.trim().to_ascii_lowercase())
}

fn max_age_in(header: &str) -> Duration {
    let seconds = directives(header).find_map(|directive| directive.strip_prefix("max-age=")?.parse().ok());
    Duration::from_secs(seconds.unwrap_or(0))
}

//! Asks an origin about one key, and says what its answer means for the image.

use std::sync::Once;
use std::time::Duration;

use http::HeaderMap;
use parking_lot::Mutex;
use tokio::time::Instant;
use url::Url;

use super::client::{Expected, Fetched, name_of};
use super::history::{Checked, Image, Version};
use super::{Origin, answer};
use crate::Error;

const BETWEEN_WARNINGS: Duration = Duration::from_secs(1);

pub struct Warnings {
    next_of_private: Mutex<Instant>,
    of_no_transform: Once,
}

impl Default for Warnings {
    fn default() -> Warnings {
        Warnings { next_of_private: Mutex::new(Instant::now()), of_no_transform: Once::new() }
    }
}

impl Warnings {
    fn private(&self, url: &str) {
        let mut next = self.next_of_private.lock();
        if *next <= Instant::now() {
            *next = Instant::now() + BETWEEN_WARNINGS;
            tracing::warn!(
                url,
                "not served, because the origin marks it private or no-store; see source_ignore_private"
            );
        }
    }

    fn no_transform(&self, url: &str) {
        self.of_no_transform.call_once(|| {
            tracing::warn!(
                url,
                "the origin sends no-transform, which is not obeyed; the rule leave keeps files as they are"
            );
        });
    }
}

impl Origin {
    /// `urls` are the key's spellings, of which the next is tried if the origin has no image for one.
    /// A request is conditional if an image is `known`.
    pub(super) async fn check(&self, urls: &[Url], known: Option<Image>) -> Checked {
        let mut first_refusal = None;
        for url in urls {
            match self.check_url(url, known.clone()).await {
                refusal @ (Checked::Absent | Checked::Failed { error: Error::Unusable(_), .. }) => {
                    first_refusal.get_or_insert(refusal);
                }
                checked => return checked,
            }
        }
        first_refusal.unwrap_or(Checked::Absent)
    }

    async fn check_url(&self, url: &Url, known: Option<Image>) -> Checked {
        let condition: HeaderMap = known.iter().filter_map(|known| known.version.condition.clone()).collect();
        let (headers, mut image) = match (self.client.fetch(url, &condition, Expected::Image).await, known) {
            (Ok(Fetched::Unchanged(headers)), Some(known)) => (headers, known),
            (Ok(Fetched::Body(headers, body)), _) => {
                let (meta, condition) = (body.meta.clone(), answer::condition(&headers));
                let version = Version { meta, condition, max_age: None, lifetime: self.lifetimes.end };
                (headers, Image { version, body: Some(body) })
            }
            (Ok(Fetched::Gone | Fetched::Unchanged(_)), _) => return Checked::Absent,
            (Ok(Fetched::Private), _) => {
                self.warnings.private(name_of(url));
                return Checked::Private;
            }
            (Ok(Fetched::Busy { cause, retry_after, .. }), _) => {
                return Checked::Failed { error: Error::Unavailable(cause), retry_after };
            }
            (Err(error), _) => return Checked::Failed { error, retry_after: Duration::ZERO },
        };
        if let Some(max_age) = answer::max_age(&headers) {
            image.version.max_age = Some(max_age);
            image.version.lifetime = max_age.clamp(self.lifetimes.start, self.lifetimes.end);
        }
        if answer::forbids_transforms(&headers) {
            self.warnings.no_transform(name_of(url));
        }
        if let Some(body) = &image.body {
            self.client.bodies.keep(body);
        }
        Checked::Found(image)
    }
}

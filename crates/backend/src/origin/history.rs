//! What an origin has said of one URL, and for how long that holds.

use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::answer::Header;
use crate::{Error, Meta};

/// How long an absence or an error answers for a key, so that those who ask together cost one request.
const BRIEFLY: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub struct Version {
    pub meta: Meta,
    /// Makes a request conditional on this version.
    pub condition: Option<Header>,
    pub lifetime: Duration,
}

pub struct Image {
    pub version: Version,
    /// `None` if the body is no longer kept.
    pub body: Option<Bytes>,
}

#[derive(Clone)]
pub enum Status {
    Found,
    Absent,
    Failed(Error),
}

pub struct Response {
    pub status: Status,
    asked: Instant,
    pub expires: Instant,
}

#[derive(Default)]
pub struct History {
    /// The last image, which outlasts errors.
    pub version: Option<Version>,
    last: Option<Response>,
    /// No response counts that was asked for before this.
    stale_before: Option<Instant>,
}

impl History {
    pub fn fresh(&self) -> Option<&Response> {
        self.last
            .as_ref()
            .filter(|last| Instant::now() < last.expires && Some(last.asked) >= self.stale_before)
    }

    pub fn mark_stale(&mut self, before: Option<Instant>) {
        self.stale_before = self.stale_before.max(before);
    }

    pub fn record(&mut self, asked: Instant, answer: &Result<Option<Image>, Error>) {
        let briefly = Instant::now() + BRIEFLY;
        let (status, expires) = match answer {
            Ok(Some(image)) => {
                self.version = Some(image.version.clone());
                (Status::Found, asked + image.version.lifetime)
            }
            Ok(None) => {
                self.version = None;
                (Status::Absent, briefly)
            }
            Err(error) => (Status::Failed(error.clone()), briefly),
        };
        self.last = Some(Response { status, asked, expires });
    }
}

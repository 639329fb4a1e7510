//! Follows the change log.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use fanlight_backend::Error;
use fanlight_model::{Digest, layout};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{sleep, timeout};

use super::{Line, Syncer};

/// Each read starts this far before the cursor: a marker bears its writer's time, and takes a while to land.
const OVERLAP_MS: u64 = 60_000;
const SAVE_CURSOR_EVERY_MS: u64 = 60_000;
const PAGE: usize = 1000;
const LIST_TIMEOUT: Duration = Duration::from_secs(30);
const CONCURRENT_CHECKS: usize = 16;
/// Past this, the oldest markers are forgotten and cost one more check each.
const MAX_REMEMBERED: usize = 100_000;

impl Syncer {
    pub(crate) async fn follow_changes(self: &Arc<Self>) {
        let mut applied = BTreeSet::new();
        let mut saved = self.cursor.load(Ordering::Relaxed);
        loop {
            let started = self.clock.now();
            let from = layout::changes_since(
                self.cursor.load(Ordering::Relaxed).min(started).saturating_sub(OVERLAP_MS),
            );
            applied = applied.split_off(&from);
            match self.apply_changes(&from, &mut applied).await {
                Ok(true) => {
                    self.cursor.store(started, Ordering::Relaxed);
                    if self.config.log_is_complete && started.abs_diff(saved) >= SAVE_CURSOR_EVERY_MS {
                        self.cache.put_cursor(started, self.trusted_since());
                        saved = started;
                    }
                }
                Ok(false) => {}
                Err(error) => drop(self.store_failed(&error)),
            }
            sleep(self.config.sync_interval).await;
        }
    }

    /// Returns whether every marker after `from` has now been applied.
    async fn apply_changes(
        self: &Arc<Self>,
        from: &str,
        applied: &mut BTreeSet<String>,
    ) -> Result<bool, Error> {
        let mut pages = self.stores.variants.list(layout::CHANGES, from).try_chunks(PAGE);
        let mut complete = true;
        let too_slow = |_| Error::Unavailable("the change log cannot be listed in time".into());
        while let Some(page) =
            timeout(LIST_TIMEOUT, pages.try_next()).await.map_err(too_slow)?.map_err(|error| error.1)?
        {
            let mut news: BTreeMap<Digest, Vec<String>> = BTreeMap::new();
            for marker in page.into_iter().filter(|marker| !applied.contains(&marker.key)) {
                if let Some((_, id)) = layout::parse_change(&marker.key) {
                    news.entry(id).or_default().push(marker.key);
                }
            }
            let check =
                |(id, markers)| async move { self.invalidate(id, Line::News).await.map(|()| markers) };
            let mut checks = stream::iter(news).map(check).buffer_unordered(CONCURRENT_CHECKS);
            while let Some(checked) = checks.next().await {
                complete &= checked.map(|markers| applied.extend(markers)).is_ok();
            }
            while applied.len() > MAX_REMEMBERED {
                applied.pop_first();
            }
        }
        Ok(complete)
    }
}

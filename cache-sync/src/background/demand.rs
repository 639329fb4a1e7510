//! Turns what is missing into jobs, without duplicates.

use std::sync::Arc;
use std::time::Duration;

use fanlight_backend::JobQueue;
use fanlight_model::{Ask, Asker, Digest, Job, Mask, Occasion, SourceKey};
use fanlight_settings::RenditionSettings;
use parking_lot::Mutex;
use quick_cache::unsync::Cache;

use super::outbox::Outbox;
use super::quota::{Limit, Missing, Quota};
use crate::TABLE_SIZE;
use crate::metrics::Metrics;

/// A job that has shown no result after this long is sent again. It is most likely waiting in a long
/// queue, which copies make longer, so the time doubles with each one.
const RESEND_SLOTS_MS: u64 = 60_000;
const RESEND_RENDITION_MS: u64 = 15_000;
const RESEND_BEST_MS: u64 = 30 * 60_000;
const MAX_DOUBLINGS: u32 = 4;
/// A file that has gone this long after it was asked for is a new matter.
const REPAIR_AFTER_MS: u64 = 3_000;
/// And so is a rendition of an image that has had an eviction since.
const AFTER_EVICTION_MS: u64 = 1_000;
/// Strangers can ask for renditions faster than workers make them. The backlog would be billed for days, and uploads
/// would wait behind it. A rendition that is still wanted has been asked for again by this time.
const STRANGERS_JOB_LIFE_MS: u64 = 10 * 60_000;
/// The first job for a rendition waits this long for more, so that one decode can serve a page's renditions of an image.
const GATHER: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum JobKind {
    /// `None` is every slot.
    Slots(Option<Mask>),
    Repair,
    /// The file's hash.
    Best(Digest),
    /// A hash of the ask, which is too large for so long a table.
    Rendition(Digest),
}

impl JobKind {
    fn of(ask: &Ask) -> JobKind {
        JobKind::Rendition(Digest::of(format!("{} {}", ask.transform, ask.mask).as_bytes()))
    }
}

#[derive(Clone, Copy, Default)]
struct Sent {
    at: u64,
    times: u32,
    /// For a rendition, these are as in its [`Missing`].
    generation: Digest,
    discarded: u32,
    is_awaited: bool,
}

/// Where a rendition stands that a request needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Prospect {
    Coming,
    /// Its job has shown no result in all the time that a request may wait.
    Overdue,
    Limited(Limit),
    /// The queue is missing, or too far behind.
    NotSent,
}

impl Sent {
    /// The state after sending it again now, or `None` if it is too soon for that.
    fn again(self, first_delay: u64, now: u64) -> Option<Sent> {
        let delay = first_delay << self.times.saturating_sub(1).min(MAX_DOUBLINGS);
        match now.abs_diff(self.at) {
            waited if waited < delay && self.times > 0 => None,
            waited if waited < 4 * delay => Some(Sent { at: now, times: self.times + 1, ..self }),
            // After a long quiet, a miss is a new one.
            _ => Some(Sent { at: now, times: 1, ..self }),
        }
    }
}

pub struct Demand {
    rendition_wait: Duration,
    /// How many fallbacks each key's slots have needed.
    misses: Mutex<Cache<Digest, u32>>,
    sent: Mutex<Cache<(Digest, JobKind), Sent>>,
    quota: Mutex<Quota>,
    pub slots: Outbox,
    /// Visitors wait for these, so a flood of slots or a failure of their queue may not hold them up.
    pub renditions: Outbox,
}

impl Demand {
    pub fn new(
        queue: Option<Arc<dyn JobQueue>>,
        settings: &RenditionSettings,
        metrics: &Metrics,
        now: u64,
    ) -> Demand {
        Demand {
            rendition_wait: settings.rendition_wait,
            misses: Mutex::new(Cache::new(TABLE_SIZE)),
            sent: Mutex::new(Cache::new(4 * TABLE_SIZE)),
            quota: Mutex::new(Quota::new(settings, now)),
            slots: Outbox::new(queue.clone(), Duration::ZERO, metrics),
            renditions: Outbox::new(queue, GATHER, metrics),
        }
    }

    /// Gives the work that the miss calls for: its slot, or all of them once the key is hot.
    pub fn count_miss(&self, id: Digest, mask: Mask, hot_threshold: u32) -> JobKind {
        let mut table = self.misses.lock();
        let misses = table.get(&id).map_or(1, |earlier| earlier.saturating_add(1));
        table.insert(id, misses);
        let is_hot = hot_threshold > 0 && misses >= hot_threshold;
        JobKind::Slots(if is_hot { None } else { Some(mask) })
    }

    /// Whether this call has sent a job.
    pub fn ask(&self, key: &SourceKey, work: JobKind, now: u64) -> bool {
        let (id, mut table) = (key.id(), self.sent.lock());
        let delay = if matches!(work, JobKind::Best(_)) { RESEND_BEST_MS } else { RESEND_SLOTS_MS };
        let again = |work| table.get(&(id, work)).copied().unwrap_or_default().again(delay, now);
        let Some(sent) = again(work) else { return false };
        let job = match work {
            JobKind::Slots(_) if again(JobKind::Slots(None)).is_none() => return false,
            JobKind::Slots(Some(mask)) => Job::for_slot(key.clone(), mask),
            JobKind::Slots(None) => Job::warm_up(key.clone()),
            JobKind::Repair => Job::repair(key.clone()),
            JobKind::Best(file) => Job::for_best_pass(key.clone(), file),
            JobKind::Rendition(_) => unreachable!("renditions have a quota, and ask_for_rendition"),
        };
        let is_posted = self.slots.post(job);
        if is_posted {
            table.insert((id, work), sent);
        }
        is_posted
    }

    /// Sends a job for it, unless one is on its way.
    pub fn ask_for_rendition(&self, key: &SourceKey, missing: &Missing, now: u64) -> Prospect {
        let (id, mut table) = (key.id(), self.sent.lock());
        let name = (id, JobKind::of(&missing.ask));
        let mut last = still_counting(table.get(&name), missing, now);
        if let Some(sent) = last.again(RESEND_RENDITION_MS, now) {
            let mut quota = self.quota.lock();
            if let Err(limit) = quota.check(id, missing, now) {
                return Prospect::Limited(limit);
            }
            let mut job = Job::for_renditions(key.clone(), vec![missing.ask]);
            (job.verify, job.occasion, job.asker) = (missing.is_damaged, missing.occasion, missing.asker);
            if missing.asker == Asker::Anyone {
                job.expires = Some(now + STRANGERS_JOB_LIFE_MS);
            }
            if !self.renditions.post(job) {
                return Prospect::NotSent;
            }
            quota.charge(id, missing, now);
            table.insert(name, sent);
            last = sent;
        }
        let is_overdue = last.times > 1 || Duration::from_millis(now.abs_diff(last.at)) > self.rendition_wait;
        if is_overdue { Prospect::Overdue } else { Prospect::Coming }
    }

    /// The limit that [`Demand::ask_for_rendition`] would meet now.
    pub fn limit_for(&self, id: Digest, missing: &Missing, now: u64) -> Option<Limit> {
        let last = still_counting(self.sent.lock().get(&(id, JobKind::of(&missing.ask))), missing, now);
        last.again(RESEND_RENDITION_MS, now)?;
        self.quota.lock().check(id, missing, now).err()
    }

    /// Lets the next miss ask again at once, because what was asked for has been undone.
    pub fn forget_slots(&self, id: Digest) {
        let mut table = self.sent.lock();
        for work in Mask::raster_slots().map(Some).chain([None]).map(JobKind::Slots).chain([JobKind::Repair])
        {
            table.remove(&(id, work));
        }
    }

    /// The same, for a job that could not be sent.
    pub fn forget_job(&self, job: &Job) {
        match job.best {
            Some(file) => _ = self.sent.lock().remove(&(job.key.id(), JobKind::Best(file))),
            None if job.renditions.is_empty() && job.uses.is_empty() => self.forget_slots(job.key.id()),
            None => {}
        }
        for ask in &job.renditions {
            self.sent.lock().remove(&(job.key.id(), JobKind::of(ask)));
        }
    }
}

/// What was sent for a rendition, or else a fresh start: if that has been undone since, or nobody was waiting for it.
fn still_counting(sent: Option<&Sent>, missing: &Missing, now: u64) -> Sent {
    let (generation, discarded) = (missing.generation, missing.discarded);
    let is_awaited = missing.occasion != Occasion::StoodIn;
    let counts = |sent: &&Sent| {
        let waited = now.abs_diff(sent.at);
        let has_gone = (missing.is_damaged && waited >= REPAIR_AFTER_MS)
            || (missing.is_new && sent.discarded != discarded && waited >= AFTER_EVICTION_MS);
        sent.generation == generation && !has_gone && (sent.is_awaited || !is_awaited)
    };
    sent.filter(counts).copied().unwrap_or(Sent { generation, discarded, is_awaited, ..Sent::default() })
}

#[cfg(test)]
mod tests {
    use fanlight_backend::LocalQueue;

    use super::*;

    #[test]
    fn a_job_that_shows_no_result_is_sent_again_ever_more_seldom() {
        let metrics = Metrics::new(&prometheus::Registry::new());
        let demand = Demand::new(Some(Arc::new(LocalQueue::new(1))), &Default::default(), &metrics, 0);
        let key = SourceKey::new("a.jpg").unwrap();
        let sends = |minute: &u64| {
            demand.ask(&key, JobKind::Slots(Some(Mask::DEFAULT)), (1000 + minute) * 60_000);
            !demand.slots.take_batch().is_empty()
        };
        assert_eq!((0..70).filter(sends).collect::<Vec<_>>(), [0, 1, 3, 7, 15, 31, 47, 63]);
        demand.forget_slots(key.id());
        assert_eq!((70..75).filter(sends).collect::<Vec<_>>(), [70, 71, 73]);
    }
}

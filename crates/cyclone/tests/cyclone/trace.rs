//! Replays a seeded request trace through Cyclone and through exact LRU. The benchmark uses it too.

use std::collections::{BTreeMap, HashMap};

use cyclone::{Cyclone, Key};
use fastrand::Rng;

const LONGEST_BODY: usize = 8000;

#[derive(Clone, Copy, Debug)]
pub enum Pattern {
    Zipf,
    /// A fifth of the requests come in runs of objects that are never asked for again.
    Scans,
    /// The popular objects change every tenth of the trace.
    Drift,
}

#[derive(Debug)]
pub struct Trace {
    pub pattern: Pattern,
    pub exponent: f64,
    pub objects: u64,
    pub requests: u64,
    /// The budget, as a share of the bytes of all objects.
    pub share: f64,
}

/// Percentages of the requests after the first fifth, which fills the caches.
#[derive(Debug)]
pub struct HitRatios {
    pub cyclone: f64,
    pub lru: f64,
}

impl Trace {
    pub fn replay(&self) -> HitRatios {
        let budget = (self.share * (0..self.objects).map(body_len).sum::<usize>() as f64) as usize;
        let dir = tempfile::tempdir().unwrap();
        let cache = Cyclone::open(dir.path(), budget as u64).unwrap();
        let mut lru = Lru { budget, ..Lru::default() };
        let (mut cyclone_hits, mut lru_hits) = (0, 0);
        let warm_up = self.requests / 5;
        for (time, object) in (0..).zip(self.objects_asked()) {
            let key = Key(Rng::with_seed(object).u128(..).to_le_bytes());
            let hit = cache.get(key, 0).is_some();
            if !hit {
                cache.put(key, 0, b"", &[0; LONGEST_BODY][..body_len(object)]).unwrap();
            }
            cyclone_hits += u32::from(hit && time >= warm_up);
            lru_hits += u32::from(lru.request(object, time) && time >= warm_up);
        }
        let percent = |hits| 100.0 * f64::from(hits) / (self.requests - warm_up) as f64;
        HitRatios { cyclone: percent(cyclone_hits), lru: percent(lru_hits) }
    }

    fn objects_asked(&self) -> impl Iterator<Item = u64> {
        let mut total = 0.0;
        let cumulative = Vec::from_iter((1..=self.objects).map(|rank| {
            total += (rank as f64).powf(-self.exponent);
            total
        }));
        let mut rng = Rng::with_seed(1);
        let period = self.requests / 10;
        (0..self.requests).map(move |time| {
            let draw = rng.f64() * total;
            let rank = cumulative.partition_point(|&sum| sum < draw) as u64;
            match self.pattern {
                Pattern::Scans if time % period < period / 5 => self.objects + time,
                Pattern::Drift => (rank + time / period * self.objects / 10) % self.objects,
                Pattern::Zipf | Pattern::Scans => rank,
            }
        })
    }
}

fn body_len(object: u64) -> usize {
    Rng::with_seed(!object).usize(500..=LONGEST_BODY)
}

/// Pays for bodies only, where Cyclone pays for its headers too.
#[derive(Default)]
struct Lru {
    budget: usize,
    bytes: usize,
    last_use: HashMap<u64, u64>,
    by_time: BTreeMap<u64, u64>,
}

impl Lru {
    fn request(&mut self, object: u64, time: u64) -> bool {
        self.by_time.insert(time, object);
        if let Some(previous) = self.last_use.insert(object, time) {
            self.by_time.remove(&previous);
            return true;
        }
        self.bytes += body_len(object);
        while self.bytes > self.budget {
            let (_, oldest) = self.by_time.pop_first().unwrap();
            self.last_use.remove(&oldest);
            self.bytes -= body_len(oldest);
        }
        false
    }
}

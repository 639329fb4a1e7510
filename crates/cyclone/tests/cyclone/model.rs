//! Random operations, compared with a `HashMap`.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use cyclone::Cyclone;
use fastrand::Rng;

use crate::sample::{MB, bytes_on_disk, key, noise, read};

const TAGS: u32 = 4;

type Model = HashMap<(u64, u32), (Vec<u8>, Vec<u8>)>;

/// Drops from the model what the cache has evicted, so that it may never come back, and checks
/// that the cache owned up to each loss.
fn settle(cache: &Cyclone, model: &mut Model, evictions: u64, replaced: bool) {
    let before = model.len();
    model.retain(|&(k, tag), _| cache.tags(key(k)).contains(&tag));
    let lost = (before - model.len()) as u64;
    // Making room for a put may evict the very record that the put replaces.
    assert!(lost == evictions || (replaced && lost + 1 == evictions), "{lost} lost, {evictions} counted");
}

fn compare_all(cache: &Cyclone, model: &Model, dir: &Path) {
    for (&(k, tag), value) in model {
        assert!(read(cache, key(k), tag).as_ref() == Some(value), "key {k}, tag {tag}");
    }
    let stats = cache.stats();
    let live: usize = model.values().map(|(meta, body)| 36 + meta.len() + body.len()).sum();
    assert_eq!(stats.live_bytes, live as u64);
    assert_eq!(stats.keys, model.keys().map(|(k, _)| k).collect::<HashSet<_>>().len() as u64);
    assert_eq!(stats.disk_bytes, bytes_on_disk(dir));
    assert_eq!((stats.damaged, stats.write_errors), (0, 0));
}

/// Returns the number of evictions.
fn run(seed: u64, keys: u64, budgets: &[u64]) -> u64 {
    println!("seed {seed}");
    let mut rng = Rng::with_seed(seed);
    let dir = tempfile::tempdir().unwrap();
    let mut budget = budgets[0];
    let mut cache = Cyclone::open(dir.path(), budget).unwrap();
    let mut model = Model::new();
    let mut total_evictions = 0;
    for _ in 0..2500 {
        let (k, tag) = (rng.u64(..keys), rng.u32(..TAGS));
        match rng.u32(..200) {
            0..100 => {
                let longest = [0, 100, 8000, 8000, 8000, 30_000][rng.usize(..6)];
                let meta = noise(rng.u64(..), rng.usize(..256));
                let body = noise(rng.u64(..), rng.usize(..=longest));
                let before = cache.stats().evictions;
                cache.put(key(k), tag, &meta, &body).unwrap();
                assert!(cache.tags(key(k)).contains(&tag));
                let replaced = model.insert((k, tag), (meta, body)).is_some();
                let evictions = cache.stats().evictions - before;
                settle(&cache, &mut model, evictions, replaced);
                total_evictions += evictions;
            }
            100..160 => assert!(read(&cache, key(k), tag).as_ref() == model.get(&(k, tag))),
            160..180 => {
                let rank = |stored: u32| (stored != tag).then_some(stored ^ tag);
                let allowed = (0..TAGS).filter(|&t| t != tag && model.contains_key(&(k, t)));
                assert_eq!(
                    cache.best_fit(key(k), rank).map(|hit| hit.tag()),
                    allowed.min_by_key(|t| t ^ tag)
                );
            }
            180..194 => {
                cache.remove(key(k), tag);
                model.remove(&(k, tag));
            }
            194..198 => {
                cache.remove_key(key(k));
                model.retain(|&(stored, _), _| stored != k);
            }
            _ => {
                drop(cache);
                let previous = std::mem::replace(&mut budget, budgets[rng.usize(..budgets.len())]);
                cache = Cyclone::open(dir.path(), budget).unwrap();
                let evictions = cache.stats().evictions;
                assert!(budget < previous || evictions == 0);
                settle(&cache, &mut model, evictions, false);
                compare_all(&cache, &model, dir.path());
            }
        }
        assert_eq!(cache.stats().alternates, model.len() as u64);
        assert!(cache.stats().disk_bytes <= budget);
    }
    compare_all(&cache, &model, dir.path());
    total_evictions
}

#[test]
fn matches_a_model_through_eviction_and_reopening() {
    for seed in 0..8 {
        assert!(run(seed, 150, &[MB]) > 100);
    }
}

#[test]
fn matches_a_model_when_the_budget_changes() {
    for seed in 100..108 {
        assert!(run(seed, 150, &[MB, MB / 4, 2 * MB]) > 100);
    }
}

#[test]
fn overwrites_evict_nothing_while_the_contents_fit_easily() {
    for seed in 200..204 {
        assert_eq!(run(seed, 15, &[MB]), 0);
    }
}

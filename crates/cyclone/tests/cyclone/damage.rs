//! Torn, flipped, truncated and missing segments.

use std::fs;
use std::path::PathBuf;

use cyclone::Cyclone;
use fastrand::Rng;
use tempfile::TempDir;

use crate::sample::{MB, bytes_on_disk, edit, harm, key, put_version, read, segments, served_version};

/// A closed cache with keys 0 to 2 in one segment.
fn three_records() -> (TempDir, PathBuf) {
    let dir = tempfile::tempdir().unwrap();
    let cache = open(&dir);
    (0..3).for_each(|k| put_version(&cache, k, 1));
    let [segment] = segments(dir.path()).try_into().unwrap();
    (dir, segment)
}

fn open(dir: &TempDir) -> Cyclone {
    Cyclone::open(dir.path(), 4 * MB).unwrap()
}

fn served(cache: &Cyclone) -> [bool; 3] {
    [0, 1, 2].map(|k| served_version(cache, k).is_some())
}

fn flip_last_byte(segment: &std::path::Path) {
    edit(segment, |bytes| *bytes.last_mut().unwrap() ^= 1);
}

#[test]
fn a_flipped_body_is_a_miss_counted_once_and_never_readable() {
    let (dir, segment) = three_records();
    flip_last_byte(&segment);
    let cache = open(&dir);
    assert_eq!(cache.stats().damaged, 0, "start-up must not read bodies");

    let [a, b, c, d] = [(); 4].map(|()| cache.get(key(2), 0).unwrap());
    assert!(a.body().is_empty() && b.meta().is_empty() && c.into_bytes().is_empty() && !d.warm());
    assert!(cache.get(key(2), 0).is_none());
    assert_eq!((served(&cache), cache.stats().damaged), ([true, true, false], 1));
    drop(cache);
    assert!(open(&dir).get(key(2), 0).is_none());
}

#[test]
fn a_torn_tail_costs_one_record_and_writing_goes_on() {
    let (dir, segment) = three_records();
    edit(&segment, |bytes| bytes.truncate(bytes.len() - 1));
    let cache = open(&dir);
    assert_eq!((served(&cache), cache.stats().damaged), ([true, true, false], 1));
    put_version(&cache, 2, 2);
    drop(cache);
    let cache = open(&dir);
    assert_eq!((served(&cache), cache.stats().damaged), ([true; 3], 0));
}

#[test]
fn a_missing_segment_is_counted_and_revives_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let cache = open(&dir);
    (0..30).for_each(|k| put_version(&cache, k, 1));
    put_version(&cache, 0, 2);
    cache.remove(key(1), 0);
    drop(cache);
    fs::remove_file(segments(dir.path()).last().unwrap()).unwrap();
    let cache = open(&dir);
    assert_eq!((served(&cache), cache.stats().damaged), ([false, false, true], 1));
}

#[test]
fn truncation_under_a_running_cache_is_a_miss_and_not_a_signal() {
    let (dir, segment) = three_records();
    let cache = open(&dir);
    assert_eq!(served_version(&cache, 0), Some(1));
    edit(&segment, Vec::clear);

    // This would die of SIGBUS if a lookup or a check touched the map.
    assert!(!cache.get(key(2), 0).unwrap().warm());
    // Key 0 was warm, but its neighbour's damage has made it cold.
    assert_eq!((served(&cache), cache.stats().damaged), ([false; 3], 3));
    put_version(&cache, 0, 2);
    drop(cache);
    assert_eq!(served_version(&open(&dir), 0), Some(2));
}

#[test]
fn deletion_under_a_running_cache_loses_no_later_write() {
    let (dir, segment) = three_records();
    let cache = open(&dir);
    fs::remove_file(segment).unwrap();
    put_version(&cache, 0, 2);
    assert_eq!(served(&cache), [true; 3]);
    drop(cache);
    assert_eq!(served(&open(&dir)), [true, false, false]);
}

#[test]
fn eviction_does_not_carry_damage_forward() {
    let (dir, segment) = three_records();
    let cache = open(&dir);
    assert_eq!(served(&cache), [true; 3]);
    flip_last_byte(&segment);
    (3..1000).for_each(|k| put_version(&cache, k, 1));
    assert!(!segment.exists());
    assert_eq!((served(&cache), cache.stats().damaged), ([true, true, false], 1));
}

#[test]
fn every_single_bit_flip_is_noticed_and_revives_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let cache = open(&dir);
    cache.put(key(0), 0, b"m1", b"v1").unwrap();
    cache.put(key(0), 0, b"m2", b"v2").unwrap();
    drop(cache);
    let [segment] = segments(dir.path()).try_into().unwrap();
    let intact = fs::read(&segment).unwrap();
    let replaced_payload = 56..60;
    for bit in 0..intact.len() * 8 {
        let mut bytes = intact.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        fs::write(&segment, bytes).unwrap();
        let cache = open(&dir);
        let outcome = (read(&cache, key(0), 0), cache.stats().damaged);
        if replaced_payload.contains(&(bit / 8)) {
            assert_eq!(outcome, (Some((b"m2".into(), b"v2".into())), 0), "bit {bit}");
        } else {
            assert_eq!(outcome, (None, 1), "bit {bit}");
        }
    }
}

#[test]
fn mutated_segments_give_the_latest_value_or_a_miss() {
    let (mut kept, mut damaged) = (0, 0);
    for seed in 0..8 {
        println!("seed {seed}");
        let mut rng = Rng::with_seed(seed);
        let dir = tempfile::tempdir().unwrap();
        let mut latest = [None; 200];
        for round in 0..40 {
            let cache = Cyclone::open(dir.path(), MB).unwrap();
            assert_eq!(cache.stats().disk_bytes, bytes_on_disk(dir.path()));
            for (k, latest) in (0..).zip(&mut latest) {
                // Some damage is left for eviction, replacement and later rounds to meet.
                if rng.bool() {
                    let served = served_version(&cache, k);
                    assert!(served.is_none() || served == *latest, "key {k}: {served:?}, not {latest:?}");
                    kept += u64::from(served.is_some());
                    *latest = served;
                }
            }
            for version in round * 100..round * 100 + 60 {
                let k = rng.usize(..latest.len());
                latest[k] = (rng.u8(..8) > 0).then_some(version);
                match latest[k] {
                    Some(version) => put_version(&cache, k as u64, version),
                    None => cache.remove_key(key(k as u64)),
                }
            }
            damaged += cache.stats().damaged;
            drop(cache);
            (0..rng.u8(1..6)).for_each(|_| harm(dir.path(), &mut rng));
        }
    }
    assert!(kept > 10_000 && damaged > 500, "{kept} served, {damaged} damaged");
}

//! Limits and promises of the interface on a healthy disk.

use cyclone::{Cyclone, Error};

use crate::sample::{MB, bytes_on_disk, key, noise, put_version, read, served_version};

#[test]
fn the_least_recently_used_of_64_alternates_gives_way_for_good() {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), MB).unwrap();
    (0..64).for_each(|tag| cache.put(key(0), tag, b"", b"body").unwrap());
    (0..64).rev().for_each(|tag| assert!(cache.get(key(0), tag).is_some()));
    cache.put(key(0), 64, b"", b"body").unwrap();
    assert_eq!((cache.stats().alternates, cache.stats().evictions), (64, 1));
    cache.remove(key(0), 64);
    drop(cache);

    let mut tags = Cyclone::open(dir.path(), MB).unwrap().tags(key(0));
    tags.sort_unstable();
    assert_eq!(tags, Vec::from_iter(0..63));
}

#[test]
fn a_refused_put_removes_the_older_alternate() {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), MB).unwrap();
    (0..3).for_each(|k| put_version(&cache, k, 1));
    let body = cache.put(key(0), 0, b"", &vec![0; cache.max_body_len() + 1]);
    assert!(matches!(body, Err(Error::TooLarge { part: "body", .. })));
    let meta = cache.put(key(1), 0, &[0; 256], b"");
    assert!(matches!(meta, Err(Error::TooLarge { part: "meta", .. })));
    assert_eq!(cache.stats().write_errors, 2);

    let served = |cache: &Cyclone| [0, 1, 2].map(|k| served_version(cache, k));
    assert_eq!(served(&cache), [None, None, Some(1)]);
    drop(cache);
    assert_eq!(served(&Cyclone::open(dir.path(), MB).unwrap()), [None, None, Some(1)]);
}

#[test]
fn the_largest_body_fits_under_every_budget() {
    for budget in [64 << 10, 1_000_000, 1_000_000_000, 800 << 30] {
        let dir = tempfile::tempdir().unwrap();
        let cache = Cyclone::open(dir.path(), budget).unwrap();
        assert!(budget < 1_000_000_000 || cache.max_body_len() >= 16 << 20);
        let value = (vec![7; 255], noise(budget, cache.max_body_len().min(16 << 20)));
        let count = if budget < 2 * MB { 20 } else { 1 };
        (0..count).for_each(|k| cache.put(key(k), 0, &value.0, &value.1).unwrap());
        assert!(bytes_on_disk(dir.path()) <= budget);
        drop(cache);
        let cache = Cyclone::open(dir.path(), budget).unwrap();
        assert!(read(&cache, key(count - 1), 0) == Some(value));
    }
}

#[test]
fn a_tiny_budget_or_an_unusable_folder_is_refused_with_its_cause() {
    let dir = tempfile::tempdir().unwrap();
    assert!(matches!(Cyclone::open(dir.path(), 1000), Err(Error::BudgetTooSmall { budget: 1000, .. })));
    let file = dir.path().join("a-file");
    std::fs::write(&file, "").unwrap();
    let message = Cyclone::open(&file, MB).unwrap_err().to_string();
    assert!(message.contains("cannot create the cache folder") && message.contains("a-file"), "{message}");
}

#[test]
fn a_record_is_warm_once_written_or_verified_and_is_never_copied() {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), MB).unwrap();
    put_version(&cache, 0, 1);
    assert!(cache.get(key(0), 0).unwrap().is_warm());
    drop(cache);

    let cache = Cyclone::open(dir.path(), MB).unwrap();
    let first = cache.get(key(0), 0).unwrap();
    assert!(!first.is_warm());
    assert!(first.warm() && first.is_warm());
    let second = cache.get(key(0), 0).unwrap();
    assert!(second.is_warm());
    assert_eq!(second.into_bytes().as_ptr(), first.body().as_ptr());
}

#[test]
fn a_record_in_use_survives_a_scan() {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), MB).unwrap();
    for k in 0..1000 {
        put_version(&cache, k, 1);
        assert_eq!(served_version(&cache, 0), Some(1));
    }
    assert_eq!(served_version(&cache, 1), None);
}

#[test]
fn one_put_does_not_copy_a_cache_whose_records_are_all_in_use() {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), MB).unwrap();
    let address = |k| cache.get(key(k), 0).map(|hit| (hit.body().as_ptr(), hit));
    let mut before = Vec::new();
    while cache.stats().evictions == 0 {
        let k = before.len() as u64;
        put_version(&cache, k, 1);
        before.push(address(k).unwrap());
    }
    let moved = before.iter().zip(0..).filter(|(old, k)| address(*k).is_none_or(|new| new.0 != old.0));
    assert!(moved.count() < before.len() / 8);
}

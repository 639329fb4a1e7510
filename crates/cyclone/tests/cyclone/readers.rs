//! Readers beside the writer.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cyclone::Cyclone;
use fastrand::Rng;

use crate::sample::{MB, bytes_on_disk, key, put_version, segments, served_version, value};

#[test]
fn a_stalled_reader_keeps_its_bytes_through_eviction_and_closing() {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), MB).unwrap();
    (0..2).for_each(|k| put_version(&cache, k, 1));
    drop(cache);

    let cache = Cyclone::open(dir.path(), MB).unwrap();
    let stalled = cache.get(key(0), 0).unwrap().into_bytes();
    let not_yet_verified = cache.get(key(1), 0).unwrap();
    let their_segment = segments(dir.path()).remove(0);
    (2..1000).for_each(|k| put_version(&cache, k, 1));
    assert!(!their_segment.exists() && cache.get(key(0), 0).is_none());
    assert!(bytes_on_disk(dir.path()) <= MB);
    drop(cache);

    let _next = Cyclone::open(dir.path(), MB).expect("readers do not hold the lock");
    assert!(stalled == value(0, 1).1);
    assert!(not_yet_verified.warm() && not_yet_verified.body() == value(1, 1).1);
}

#[test]
fn readers_never_see_wrong_or_superseded_bytes_beside_writers() {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), MB).unwrap();
    let floors: Vec<_> = (0..300).map(|_| AtomicU64::new(0)).collect();
    let (cache, floors) = (&cache, &floors);
    std::thread::scope(|scope| {
        let writers = [0, 1].map(|parity| {
            scope.spawn(move || {
                let mut rng = Rng::with_seed(parity);
                for version in 1..4000 {
                    let k = rng.u64(..150) * 2 + parity;
                    if rng.u8(..8) == 0 {
                        cache.remove(key(k), 0)
                    } else {
                        put_version(cache, k, version)
                    }
                    floors[k as usize].store(version, SeqCst);
                }
            })
        });
        let mut rng = Rng::with_seed(2);
        while !writers.iter().all(|writer| writer.is_finished()) {
            let k = rng.u64(..300);
            let floor = floors[k as usize].load(SeqCst);
            assert!(served_version(cache, k).is_none_or(|version| version >= floor));
        }
    });
    let stats = cache.stats();
    assert!(stats.evictions > 0 && stats.damaged == 0);
    assert_eq!(stats.alternates, (0..300).filter_map(|k| served_version(cache, k)).count() as u64);
}

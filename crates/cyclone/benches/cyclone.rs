//! Cyclone alone: `cargo bench --bench cyclone`. It writes up to 400 MB under `TMPDIR`.

#[path = "../tests/cyclone/trace.rs"]
mod trace;

use std::hint::black_box;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use cyclone::{Cyclone, Key};
use fastrand::Rng;
use trace::{Pattern, Trace};

const ENTRIES: u64 = 50_000;
const TAGS: u32 = 4;
const BUDGET: u64 = 1 << 30;
const LOOKUPS: u32 = 500_000;
const START_UP_DIR: &str = "CYCLONE_BENCH_START_UP_DIR";

fn main() {
    if let Some(dir) = std::env::var_os(START_UP_DIR) {
        return report_start_up(Path::new(&dir));
    }
    scaling();
    writes();
    hit_ratios();
}

fn key(n: u64) -> Key {
    Key(Rng::with_seed(n).u128(..).to_le_bytes())
}

fn scaling() {
    let (small, large) = (measure(ENTRIES), measure(10 * ENTRIES));
    println!("{:<44}{ENTRIES:>10}{:>10}{:>8}", "Entries", 10 * ENTRIES, "ratio");
    for ((name, small), (_, large)) in small.into_iter().zip(large) {
        println!("{name:<44}{small:>10.1}{large:>10.1}{:>8.2}", large / small);
    }
}

fn measure(entries: u64) -> Vec<(&'static str, f64)> {
    let dir = tempfile::tempdir().unwrap();
    let cache = Cyclone::open(dir.path(), BUDGET).unwrap();
    let keys = entries / u64::from(TAGS);
    for n in 0..keys {
        (0..TAGS).for_each(|tag| cache.put(key(n), tag, &[1; 32], &[2; 512]).unwrap());
    }
    let get = |n, tag| {
        let hit = cache.get(key(n), tag).unwrap();
        assert!(hit.is_warm());
        hit
    };
    let best_fit = |n, tag| cache.best_fit(key(n), |stored| Some(stored ^ tag)).unwrap();
    let mut rows = vec![
        ("get, 1,000 hot keys (ns)", latency(1, 1000, get)),
        ("get, all keys evenly (ns)", latency(1, keys, get)),
        ("get, all keys evenly, 2 threads (ns)", latency(2, keys, get)),
        ("get, one key, 2 threads (ns)", latency(2, 1, get)),
        ("best_fit + into_bytes, all keys evenly (ns)", latency(1, keys, |n, t| best_fit(n, t).into_bytes())),
    ];
    drop(cache);

    // A new process, because this one's allocator would reuse the memory of the index just dropped.
    let output =
        Command::new(std::env::current_exe().unwrap()).env(START_UP_DIR, dir.path()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let figures = String::from_utf8(output.stdout).unwrap();
    let names = ["start-up, files in page cache (ms)", "index memory (MB)"];
    rows.extend(names.into_iter().zip(figures.lines().map(|figure| figure.parse().unwrap())));
    rows
}

/// Nanoseconds for one lookup on each thread: the median of five runs' means.
fn latency<T>(threads: u64, keys: u64, lookup: impl Fn(u64, u32) -> T + Sync) -> f64 {
    let work = |seed| {
        let mut rng = Rng::with_seed(seed);
        (0..LOOKUPS).for_each(|_| drop(black_box(lookup(rng.u64(..keys), rng.u32(..TAGS)))));
    };
    let mut runs = [0, 1, 2, 3, 4].map(|run| {
        let start = Instant::now();
        std::thread::scope(|scope| {
            for thread in 0..threads {
                scope.spawn(move || work(run * threads + thread));
            }
        });
        start.elapsed()
    });
    runs.sort();
    runs[2].as_secs_f64() * 1e9 / f64::from(LOOKUPS)
}

fn report_start_up(dir: &Path) {
    let before = resident_megabytes();
    let start = Instant::now();
    let _cache = Cyclone::open(dir, BUDGET).unwrap();
    println!("{}", start.elapsed().as_secs_f64() * 1e3);
    println!("{}", resident_megabytes() - before);
}

fn resident_megabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").expect("measuring memory needs Linux");
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).unwrap();
    line.trim().trim_end_matches(" kB").parse::<f64>().unwrap() * 1024.0 / 1e6
}

fn writes() {
    const WRITE_BUDGET: usize = 128 << 20;
    println!("\n{:<44}{:>10}{:>10}", "Writes of 3 times the budget, unsynced", "puts/s", "MB/s");
    for len in [5_000, 40_000, 500_000] {
        let dir = tempfile::tempdir().unwrap();
        let cache = Cyclone::open(dir.path(), WRITE_BUDGET as u64).unwrap();
        let (body, count) = (vec![3; len], 3 * WRITE_BUDGET / len);
        let start = Instant::now();
        (0..count).for_each(|n| cache.put(key(n as u64), 0, &[1; 32], &body).unwrap());
        let rate = count as f64 / start.elapsed().as_secs_f64();
        println!("{:<44}{rate:>10.0}{:>10.0}", format!("{} kB", len / 1000), rate * len as f64 / 1e6);
    }
}

fn hit_ratios() {
    println!("\n{:<44}{:>10}{:>10}{:>8}{:>8}", "Hit ratio (%)", "Cyclone", "exact LRU", "points", "ratio");
    for pattern in [Pattern::Zipf, Pattern::Scans, Pattern::Drift] {
        for (exponent, share) in [(0.8, 0.1), (1.0, 0.1), (0.8, 0.5)] {
            let ratios = Trace { pattern, exponent, objects: 20_000, requests: 200_000, share }.replay();
            let (cyclone, lru) = (ratios.cyclone, ratios.lru);
            let name = format!("{pattern:?}, exponent {exponent:.1}, {:.0}% fits", share * 100.0);
            println!("{name:<44}{cyclone:>10.2}{lru:>10.2}{:>+8.2}{:>8.3}", cyclone - lru, cyclone / lru);
        }
    }
}

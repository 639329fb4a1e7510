//! Load on a cache a tenth of the working set, with overwrites and an outage.
//!
//! `SOAK_SECONDS=300` makes it a real soak. Latency is printed, and never asserted.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use fanlight_model::{Digest, Family};
use fanlight_tests::client::{AVIF, Connection};
use fanlight_tests::scripted::variant_bytes;
use fanlight_tests::site::Site;
use fanlight_tests::stalls::{Watch, let_run_for};
use fanlight_tests::{eventually, pictures};
use parking_lot::Mutex;

const IMAGES: usize = 1000;
const LEN: usize = 40_000;
/// Asked for so often that they stay cached, and never overwritten.
const HOT: usize = 10;
/// A cache this small has segments of little more than `LEN`, and under pressure spares only half of one.
const HOT_LEN: usize = 4_000;
const OVERWRITES: usize = 20;
/// The share of the run that each phase takes.
const PHASES: [(&str, f64); 5] =
    [("warm-up", 0.2), ("encoders idle", 0.25), ("encoders busy", 0.3), ("outage", 0.1), ("recovery", 0.15)];

/// Each overwritten image has a height of its own, so that its real variants can be told from all others.
fn height_of(index: usize) -> u32 {
    600 + index as u32
}

#[test]
fn a_soak_has_no_wrong_body_no_error_for_a_cached_image_and_a_flat_heap() {
    let seconds: f64 = std::env::var("SOAK_SECONDS").map_or(15.0, |seconds| seconds.parse().unwrap());
    let site = Site::with(&[]);
    let name = |index| format!("{index}.jpg");
    let len = |index| if index < HOT { HOT_LEN } else { LEN };
    let sources: Vec<Digest> =
        (0..IMAGES).map(|index| Digest::of(&site.seed(&name(index), len(index)))).collect();
    let overwritten = HOT..HOT + (seconds as usize / 5).clamp(2, OVERWRITES);
    let uploads: Vec<Vec<u8>> =
        overwritten.clone().map(|index| pictures::jpeg(1700, height_of(index), 0)).collect();
    let server =
        site.serve(&["--cache-size-bytes", &(IMAGES * LEN / 10).to_string(), "--revalidate-after", "10s"]);
    let (phase, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let hit_times = PHASES.map(|_| Mutex::new(Vec::new()));

    let is_new = |index: usize, body: &[u8]| {
        let has_variant = |manifest: fanlight_model::Manifest| {
            manifest
                .matrix
                .variants
                .iter()
                .any(|variant| variant.hash == Digest::of(body) && variant.height == height_of(index))
        };
        overwritten.contains(&index)
            && (body == uploads[index - HOT]
                || eventually("the store is back", || site.manifest(&name(index)).map(has_variant)))
    };
    let visit = |seed| {
        let (mut random, mut connection) =
            (fastrand::Rng::with_seed(seed), Connection::open(server.address).unwrap());
        // In turn, so that no hot image goes without a hit for long enough to be evicted.
        let mut hot = (0..HOT).cycle();
        while !is_over.load(Relaxed) {
            let index = if random.bool() { hot.next().unwrap() } else { random.usize(..IMAGES) };
            let (began_in, started, watch) = (phase.load(Relaxed), Instant::now(), Watch::start());
            let reply = connection.request("GET", &format!("/{}", name(index)), AVIF).unwrap();
            hit_times[began_in].lock().extend(reply.is_hit().then(|| started.elapsed()));
            let is_old = reply.body == variant_bytes(sources[index], Family::Avif, len(index))
                || Digest::of(&reply.body) == sources[index];
            let is_in_outage = index >= HOT && phase.load(Relaxed) >= 3;
            // A stall can outlast the lookup of an image that is not cached, as even a hot one is at first.
            let is_cut_off = (index >= HOT || began_in == 0) && watch.saw_stall();
            let is_excused = reply.status == 503 && (is_in_outage || is_cut_off);
            assert!(
                is_excused || (reply.status == 200 && (is_old || is_new(index, &reply.body))),
                "{index}: {reply:?}"
            );
            sleep(Duration::from_millis(1));
        }
    };
    let mut heaps = Vec::new();
    scope(|scope| {
        (0..4).for_each(|seed| drop(scope.spawn(move || visit(seed))));
        for (index, (phase_name, share)) in PHASES.into_iter().enumerate() {
            phase.store(index, Relaxed);
            if phase_name == "encoders busy" {
                overwritten
                    .clone()
                    .zip(&uploads)
                    .for_each(|(index, upload)| site.write(&name(index), upload));
            }
            let _outage = (phase_name == "outage").then(|| site.outage());
            let_run_for(Duration::from_secs_f64(seconds * share));
            heaps.push(server.process.heap_bytes());
        }
        is_over.store(true, Relaxed);
    });

    for (((name, _), times), heap) in PHASES.iter().zip(hit_times).zip(&heaps) {
        let mut times = times.into_inner();
        times.sort();
        println!(
            "{name}: {} hits, p50 {:?}, p99 {:?}, heap {heap}",
            times.len(),
            times[times.len() / 2],
            times[times.len() * 99 / 100]
        );
    }
    assert!(heaps[4] < heaps[1] + 5_000_000, "the heap grew: {heaps:?}");
    assert!(server.count("cache_evictions") > 100 && server.count("store_errors") > 0);
    for index in overwritten.clone() {
        assert!(is_new(index, &server.settled(&format!("/{}", name(index)), AVIF).body), "{index} is stale");
    }
}

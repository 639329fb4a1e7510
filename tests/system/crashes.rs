//! Processes that die: the encoder, and the server itself.

use std::fs;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use fanlight_model::{Digest, Family, RefusalKind, State};
use fanlight_tests::client::{AVIF, Connection, Reply};
use fanlight_tests::scripted::variant_bytes;
use fanlight_tests::site::Site;
use fanlight_tests::stalls::{Watch, despite_stalls};
use fanlight_tests::{eventually, pictures};
use rustix::process::{Pid, Signal, kill_process};

/// Sends `signal` to each encoder as it appears, until the source is refused.
fn assert_survives(signal: Signal, flags: &[&str], cause: &str) {
    let source = pictures::jpeg(1700, 900, 1);
    let site = Site::with(&[("bad.jpg", &source), ("good.jpg", &pictures::jpeg(32, 32, 2))]);
    let mut server = site.serve(flags);
    server.get("/bad.jpg", AVIF);
    let refusal = eventually("a refusal", || {
        // It may have ended since it was listed.
        // One with no threads yet has not seen the image, and its end would be the machine's fault.
        let has_begun = |encoder: &Pid| {
            fs::read_dir(format!("/proc/{}/task", encoder.as_raw_nonzero()))
                .is_ok_and(|threads| threads.count() > 1)
        };
        for encoder in server.process.children().into_iter().filter(has_begun) {
            let _ = kill_process(encoder, signal);
        }
        site.manifest("bad.jpg")?.refusal
    });
    assert!(refusal.kind == RefusalKind::Crashed && refusal.reason.contains(cause), "{refusal:?}");
    assert_eq!((server.settled("/bad.jpg", AVIF).body, server.count("encoder_crashes")), (source, 3));
    server.settled("/good.jpg", AVIF);
    // A job that runs short of time publishes what it has.
    eventually("good.jpg is finished", || {
        site.manifest("good.jpg").filter(|good| good.refusal.is_some() || good.matrix.filled().len() == 36)
    });
    server.process.stop();

    let server = site.serve(&[flags, &["--backfill"]].concat());
    eventually("both jobs are skipped", || (server.count("notifications_skipped_dedup") == 2).then_some(()));
    assert_eq!(server.count("encoder_crashes"), 0);
}

#[test]
fn an_encoder_that_aborts_costs_one_image_and_is_not_run_again() {
    assert_survives(Signal::ABORT, &[], "SIGABRT");
}

#[test]
fn an_encoder_that_hangs_costs_one_image_and_is_not_run_again() {
    despite_stalls(|| {
        assert_survives(Signal::STOP, &["--encode-timeout", "3s"], "did not finish within 3 s");
    });
}

#[test]
fn sigterm_during_a_transcode_costs_no_try() {
    let site = Site::with(&[("a.jpg", &pictures::jpeg(1700, 900, 1))]);
    let mut server = site.serve(&["--backfill"]);
    eventually("a lease", || site.manifest("a.jpg").filter(|manifest| manifest.state == State::Pending));
    server.process.stop();
    let lease = site.manifest("a.jpg").unwrap().lease.unwrap();
    assert_eq!((lease.expires, lease.tries), (0, 0));
}

fn damage_the_cache(site: &Site, random: &mut fastrand::Rng) {
    let files: Vec<_> =
        fs::read_dir(site.data().join("cache")).unwrap().map(|entry| entry.unwrap().path()).collect();
    for path in random.choose_multiple(files, 4) {
        let file = fs::File::options().write(true).open(&path).unwrap();
        let at = random.u64(..=file.metadata().unwrap().len());
        match random.u8(..5) {
            0 => fs::remove_file(path),
            1 => file.set_len(at),
            2 => file.write_all_at(&[0; 4096], at),
            _ => file.write_all_at(&[random.u8(..)], at),
        }
        .unwrap();
    }
}

/// Whether an edge that gave up waiting for the store may answer so to a client that shows these families.
fn is_fallback(reply: &Reply, source: Digest, shown: &[Family], len: usize) -> bool {
    let is_variant = shown.iter().any(|family| reply.body == variant_bytes(source, *family, len));
    reply.status == 503 || (!reply.is_final() && (is_variant || Digest::of(&reply.body) == source))
}

#[test]
fn a_hundred_rounds_of_kill_9_and_cache_damage_give_no_wrong_body() {
    const LEN: usize = 20_000;
    let site = Site::with(&[]);
    let sources: Vec<Digest> =
        (0..100).map(|index| Digest::of(&site.seed(&format!("{index}.jpg"), LEN))).collect();
    let (mut random, hits, damaged) = (fastrand::Rng::with_seed(9), AtomicU64::new(0), &mut 0);
    for _ in 0..100 {
        let watch = Watch::start();
        // A third of the working set, so that writes and evictions never stop.
        let server = site.serve(&["--cache-size-bytes", "2MB"]);
        let answers = AtomicU64::new(0);
        std::thread::scope(|scope| {
            for mut random in [random.fork(), random.fork(), random.fork()] {
                let (mut connection, sources, answers, hits) =
                    (Connection::open(server.address).unwrap(), &sources, &answers, &hits);
                scope.spawn(move || {
                    loop {
                        let (index, family) = (random.usize(..sources.len()), random.usize(..3));
                        let accept = [("accept", ["*/*", "image/webp", "image/avif"][family])];
                        let Ok(reply) = connection.request("GET", &format!("/{index}.jpg"), &accept) else {
                            break;
                        };
                        answers.fetch_add(1, Ordering::Relaxed);
                        hits.fetch_add(reply.is_hit().into(), Ordering::Relaxed);
                        // A wrong body may show only once, so a stall does not get this test run again.
                        let shown = &Family::RASTER[..=family];
                        if watch.saw_stall() && is_fallback(&reply, sources[index], shown, LEN) {
                            continue;
                        }
                        assert!(
                            reply.body == variant_bytes(sources[index], Family::RASTER[family], LEN),
                            "{reply:?}"
                        );
                    }
                });
            }
            eventually("some load", || (answers.load(Ordering::Relaxed) > 50).then_some(()));
            *damaged += server.count("cache_damaged");
            std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
            server.process.signal(Signal::KILL);
        });
        drop(server);
        damage_the_cache(&site, &mut random);
    }
    assert!(hits.into_inner() > 500 && *damaged > 20, "the cache was not exercised: {damaged} damaged");
}

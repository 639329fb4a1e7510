//! The edge with a store or a disk that hangs. The tests that need a clock have a paused one.

use std::sync::Arc;
use std::time::Duration;

use cache_sync::{CacheSync, Config, Miss};
use fanlight_backend::{Clock, Stores};
use fanlight_model::{Client, Format, Headers, SourceKey, Transform, Wish, layout};
use fanlight_tests::client::{AVIF, Connection};
use fanlight_tests::obstacles::{Obstacle, Obstructed};
use fanlight_tests::site::Site;
use fanlight_tests::stalls::despite_stalls;
use fanlight_tests::{eventually, scripted};
use tokio::time::{Instant, sleep};

fn seeded(prefix: &str, count: usize, len: usize) -> (Site, Vec<String>) {
    let (site, keys) =
        (Site::with(&[]), (0..count).map(|index| format!("{prefix}{index}.jpg")).collect::<Vec<_>>());
    keys.iter().for_each(|key| drop(site.seed(key, len)));
    (site, keys)
}

#[test]
fn a_hung_store_takes_few_threads_and_stops_no_cold_hit_no_new_connection_and_no_shutdown() {
    despite_stalls(|| {
        let (site, keys) = seeded("", 20, 1000);
        let mut server = site.serve(&[]);
        keys.iter().for_each(|key| drop(server.get(&format!("/{key}"), AVIF)));
        server.process.stop();

        // Or the start would check each image, and so warm its record.
        std::fs::remove_dir_all(site.data().join("variants").join(layout::CHANGES)).unwrap();
        let mut server = site.serve_shimmed(&["--drain-timeout", "1s"]);
        let threads = server.process.threads();
        site.obstruct("realpath hang /\nopendir hang /");
        // With two calls each, these are more than the runtime has threads for.
        for wave in 1..=2 {
            let ask = |index| {
                let mut connection = Connection::open(server.address).unwrap();
                connection.send("GET", &format!("/{wave}/{index}.jpg"), &[]).map(|()| connection).unwrap()
            };
            for mut waiting in (0..200).map(ask).collect::<Vec<_>>() {
                assert_eq!(waiting.read_head().unwrap().status, 503);
            }
        }
        assert!(keys.iter().all(|key| server.get(&format!("/{key}"), AVIF).is_hit()));
        assert_eq!(server.count("store_slow_waits"), 3, "only the first few wait for their check");
        assert!(
            server.process.threads() <= threads + 72,
            "{} threads, from {threads}",
            server.process.threads()
        );
        server.process.stop();
    });
}

#[test]
fn a_subfolder_that_hangs_hides_no_change_in_another() {
    despite_stalls(|| {
        let (site, _) = seeded("stuck/", 1, 1000);
        site.seed("well/a.jpg", 1000);
        let server = site.serve_shimmed(&["--revalidate-after", "1h"]);
        assert!(server.get("/well/a.jpg", AVIF).is_final());
        site.obstruct("opendir hang stuck");
        eventually("a listing hangs", || server.process.log().contains("takes long to list").then_some(()));
        std::fs::remove_file(site.images().join("well/a.jpg")).unwrap();
        eventually("the deletion shows", || (server.get("/well/a.jpg", AVIF).status == 404).then_some(()));
        site.obstruct("");
    });
}

#[test]
fn no_answer_waits_for_the_cache_and_what_waits_for_the_disk_is_bounded() {
    despite_stalls(|| {
        let (site, keys) = seeded("", 60, 1_000_000);
        let mut server = site.serve_shimmed(&[]);
        server.get("/0.jpg", AVIF);
        site.obstruct("pwrite64 hang ");
        assert!(keys.iter().all(|key| server.get(&format!("/{key}"), AVIF).is_final()));
        assert!(server.get("/1.jpg", AVIF).is_hit() && !server.get("/59.jpg", AVIF).is_hit());
        assert!(
            server.count("cache_writes_skipped") >= 26 && server.count("cache_unwritten_bytes") < 34_000_000
        );
        std::fs::remove_file(site.images().join("0.jpg")).unwrap();
        eventually("a deletion shows", || (server.get("/0.jpg", AVIF).status == 404).then_some(()));

        site.obstruct("");
        server.process.stop();
        assert!(site.serve(&[]).get("/1.jpg", AVIF).is_hit());
    });
}

/// An edge as on S3, in this process.
struct Edge {
    sync: Arc<CacheSync>,
    sources: Arc<Obstructed>,
    variants: Arc<Obstructed>,
}

fn on_paused_clock(site: &Site, test: impl AsyncFnOnce(Edge)) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build();
    runtime.unwrap().block_on(async {
        let (sources, variants) =
            (Obstructed::new(site.stores().sources), Obstructed::new(site.stores().variants));
        let (settings, started) = (fanlight_tests::settings(&[]), Instant::now());
        let sync = CacheSync::new(
            cache_sync::open_cache(&site.data(), &settings).unwrap(),
            Stores { sources: sources.clone(), variants: variants.clone() },
            None,
            Config::for_s3(&settings),
            Clock::new(move || 1_800_000_000_000 + started.elapsed().as_millis() as u64),
            &prometheus::Registry::new(),
        );
        test(Edge { sync, sources, variants }).await;
    });
}

fn client(accept: &str) -> Client {
    let mut headers = Headers::default();
    headers.add("accept", accept.as_bytes());
    headers.classify(None, true)
}

impl Edge {
    /// The answer's format, whether it is final, and the whole seconds that it took.
    async fn ask(&self, key: &str, accept: &str, wish: Wish) -> Result<(Format, bool, u64), Miss> {
        let started = Instant::now();
        let answer = self.sync.answer_wish(&SourceKey::new(key).unwrap(), &client(accept), wish).await?;
        Ok((answer.format, answer.is_final, started.elapsed().as_secs()))
    }
}

#[test]
fn a_miss_does_not_wait_behind_background_checks() {
    let (site, keys) = seeded("cached-", 100, 100);
    site.seed("new.jpg", 100);
    on_paused_clock(&site, async |edge| {
        for _ in 0..2 {
            for key in &keys {
                assert_eq!(edge.ask(key, "*/*", Wish::Slot).await, Ok((Format::Jpeg, true, 0)));
            }
            edge.sources.obstruct("cached-", Obstacle::Hang);
            edge.sync.doubt_all();
        }
        sleep(Duration::from_millis(10)).await;
        assert_eq!(edge.ask("new.jpg", "*/*", Wish::Slot).await, Ok((Format::Jpeg, true, 0)));
    });
}

#[test]
fn while_a_fetch_hangs_only_the_first_request_waits_for_it_and_briefly() {
    let (site, _) = seeded("", 2, 100);
    on_paused_clock(&site, async |edge| {
        edge.ask("0.jpg", "*/*", Wish::Slot).await.unwrap();
        edge.variants.obstruct(".avif", Obstacle::Hang);
        assert_eq!(edge.ask("0.jpg", "image/avif", Wish::Slot).await, Ok((Format::Jpeg, false, 1)));
        assert_eq!(edge.ask("0.jpg", "image/avif", Wish::Slot).await, Ok((Format::Jpeg, false, 0)));

        edge.variants.obstruct("renditions", Obstacle::Hang);
        let [width, crop] =
            ["w=99", "w=9&h=9&fit=crop"].map(|query| Wish::Rendition(Transform::parse(query)));
        assert_eq!(edge.ask("0.jpg", "*/*", width).await, Ok((Format::Jpeg, false, 1)));
        assert_eq!(edge.ask("0.jpg", "*/*", width).await, Ok((Format::Jpeg, false, 0)));
        assert_eq!(edge.ask("0.jpg", "*/*", crop).await, Err(Miss::Unavailable));
    });
}

#[test]
fn a_denied_look_keeps_an_image_unless_the_listing_shows_that_it_was_replaced() {
    let (site, keys) = seeded("", 2, 100);
    on_paused_clock(&site, async |edge| {
        for key in &keys {
            edge.ask(key, "*/*", Wish::Slot).await.unwrap();
        }
        site.write("1.jpg", &scripted::source("another"));
        edge.sources.obstruct(".jpg", Obstacle::Deny);
        for key in &keys {
            assert_eq!(edge.sync.invalidate(SourceKey::new(key).unwrap().id()).await, Err(Miss::Unavailable));
        }
        assert_eq!(edge.ask("0.jpg", "*/*", Wish::Slot).await, Ok((Format::Jpeg, true, 0)));
        assert_eq!(edge.ask("1.jpg", "*/*", Wish::Slot).await, Err(Miss::Unavailable));
    });
}

#[test]
fn a_replaced_source_shows_while_the_variants_store_hangs() {
    let (site, _) = seeded("", 1, 100);
    on_paused_clock(&site, async |edge| {
        assert_eq!(edge.ask("0.jpg", "image/avif", Wish::Slot).await, Ok((Format::Avif, true, 0)));
        site.write("0.jpg", &scripted::source("another"));
        edge.variants.obstruct("", Obstacle::Hang);
        edge.sync.invalidate(SourceKey::new("0.jpg").unwrap().id()).await.unwrap();
        assert_eq!(edge.ask("0.jpg", "image/avif", Wish::Slot).await, Ok((Format::Jpeg, false, 0)));
    });
}

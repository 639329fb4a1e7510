//! A served folder that is unmounted, swapped for a copy, or given a file that cannot be read.

use std::fs;
use std::os::unix::fs::symlink;

use fanlight_model::State;
use fanlight_tests::client::AVIF;
use fanlight_tests::process::Server;
use fanlight_tests::site::Site;
use fanlight_tests::stalls::despite_stalls;
use fanlight_tests::{eventually, pictures};

#[test]
fn an_empty_mount_point_is_an_outage_even_at_the_start() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        ["cached.jpg", "cold.jpg"].into_iter().for_each(|key| drop(site.seed(key, 1000)));
        let start = || site.serve(&["--revalidate-after", "1ms"]);
        let mut server = start();
        let cached = server.get("/cached.jpg", &[]);
        let disk = site.root.path().join("disk");
        fs::rename(site.images(), &disk).unwrap();
        fs::create_dir(site.images()).unwrap();
        let assert_outage = |server: &Server| {
            let listings = || server.process.log().matches("counts as unmounted").count();
            eventually("two listings are refused", || (listings() >= 2).then_some(()));
            assert_eq!(server.get("/cached.jpg", &[]).body, cached.body);
            assert_eq!((server.get("/cold.jpg", &[]).status, site.stored_variants()), (503, 6));
            assert_eq!(server.count("jobs_queued"), 0);
        };
        assert_outage(&server);
        server.process.stop();
        let server = start();
        assert_outage(&server);

        fs::rename(disk, site.images()).unwrap();
        server.settled("/cold.jpg", AVIF);
        assert_eq!(server.count("encodes"), 0);
    });
}

/// Copies the files to a new release, and points the served link at it.
fn deploy(site: &Site, release: &str, changed_seed: u64) {
    let (folder, link) = (site.root.path().join(release), site.root.path().join("new link"));
    fs::create_dir(&folder).unwrap();
    for (name, seed) in [("same.jpg", 1), ("unasked.jpg", 2), ("changed.jpg", changed_seed)] {
        fs::write(folder.join(name), pictures::small_jpeg(seed)).unwrap();
    }
    symlink(folder, &link).unwrap();
    fs::rename(link, site.images()).unwrap();
}

#[test]
fn a_swapped_link_is_followed_and_copies_cost_no_encode_and_no_stand_in() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        fs::remove_dir(site.images()).unwrap();
        deploy(&site, "1", 3);
        let mut server = site.serve(&[]);
        let targets = ["/same.jpg", "/same.jpg?w=40&h=40&fit=crop&fm=avif"];
        let before = targets.map(|target| server.settled(target, AVIF).body);
        let assert_unchanged = |server: &Server| {
            for (target, body) in targets.iter().zip(&before) {
                let reply = server.get(target, AVIF);
                assert!(reply.is_final() && reply.is_hit() && reply.body == *body, "{target}: {reply:?}");
            }
        };
        let old = server.settled("/changed.jpg", AVIF);
        let first = site.manifest("same.jpg").unwrap();

        deploy(&site, "2", 4);
        fs::remove_dir_all(site.root.path().join("1")).unwrap();
        eventually("the new release is served, and its copy is recorded", || {
            assert_unchanged(&server);
            let is_recorded = site.manifest("same.jpg")?.source.etag != first.source.etag;
            Some(server.get("/changed.jpg", AVIF))
                .filter(|new| is_recorded && new.is_final() && new.body != old.body)
        });
        assert_eq!(server.count("images_processed"), 3);
        server.process.stop();

        deploy(&site, "3", 4);
        let server = site.serve(&[]);
        assert_unchanged(&server);
        assert_eq!(
            (site.manifest("same.jpg").unwrap().matrix, site.manifest("unasked.jpg")),
            (first.matrix, None)
        );
    });
}

#[test]
fn changes_are_noticed_with_no_listing() {
    despite_stalls(|| {
        let site = Site::with(&[("old/a.jpg", &pictures::small_jpeg(1))]);
        let server = site.serve_shimmed(&[]);
        server.settled("/old/a.jpg", AVIF);
        site.obstruct("opendir deny /images");
        site.write("old/b.jpg", &pictures::small_jpeg(2));
        fs::remove_file(site.images().join("old/a.jpg")).unwrap();
        eventually("the new file is optimised", || {
            site.manifest("old/b.jpg").filter(|new| new.state == State::Ready)
        });
        assert_eq!(server.get("/old/a.jpg", AVIF).status, 404);
        eventually("a listing has failed", || {
            server.process.log().contains("cannot look for changes").then_some(())
        });
    });
}

#[test]
fn a_listing_finds_the_change_behind_a_link() {
    let site = Site::with(&[("a.jpg", &pictures::small_jpeg(1))]);
    symlink("a.jpg", site.images().join("alias.jpg")).unwrap();
    let server = site.serve(&[]);
    let old = server.settled("/alias.jpg", AVIF);
    site.write("a.jpg", &pictures::small_jpeg(2));
    eventually("the old picture goes", || (server.get("/alias.jpg", AVIF).body != old.body).then_some(()));
}

#[test]
fn an_image_replaced_by_an_unreadable_file_is_no_longer_served() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        site.seed("a.jpg", 1000);
        let server = site.serve_shimmed(&[]);
        assert!(server.get("/a.jpg", AVIF).is_final());
        site.obstruct("open64 deny /images/a.jpg");
        site.write("a.jpg", &pictures::small_jpeg(2));
        eventually("the old picture goes", || (server.get("/a.jpg", AVIF).status == 503).then_some(()));
        site.obstruct("");
        assert_eq!(server.get("/a.jpg", AVIF).status, 200);
    });
}

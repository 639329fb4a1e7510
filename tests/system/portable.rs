//! The whole program on the portable twins of what only Linux has.

use std::fs;

use fanlight_model::{Digest, Family, Format};
use fanlight_system::PORTABLE_VARIABLE;
use fanlight_tests::client::AVIF;
use fanlight_tests::process::Server;
use fanlight_tests::scripted::variant_bytes;
use fanlight_tests::site::Site;
use fanlight_tests::{eventually, pictures};
use rustix::process::Signal;

fn serve(site: &Site) -> Server {
    Server::start(site.serve_command(&["--revalidate-after", "1h"]).env(PORTABLE_VARIABLE, "1"))
}

#[test]
fn on_the_twins_an_image_is_optimised_and_its_changes_are_found() {
    let site = Site::with(&[("shop/a.jpg", &pictures::small_jpeg(1))]);
    let server = serve(&site);
    let first = server.settled("/shop/a.jpg", AVIF);
    assert!(matches!(Format::sniff(&first.body), Some(Format::Avif | Format::Webp)));
    let descriptors = fs::read_dir(format!("/proc/{}/fd", server.process.id())).unwrap();
    let mut targets = descriptors.flatten().filter_map(|descriptor| fs::read_link(descriptor.path()).ok());
    assert!(!targets.any(|target| target.to_string_lossy().contains("inotify")));

    fs::write(site.images().join("shop/a.jpg"), pictures::small_jpeg(2)).unwrap();
    eventually("the change shows", || (server.settled("/shop/a.jpg", AVIF).body != first.body).then_some(()));
    fs::remove_file(site.images().join("shop/a.jpg")).unwrap();
    eventually("the deletion shows", || (server.get("/shop/a.jpg", AVIF).status == 404).then_some(()));
}

#[test]
fn on_the_twins_a_large_hit_from_the_disk_arrives_whole_and_in_ranges() {
    let site = Site::with(&[]);
    let body = variant_bytes(Digest::of(&site.seed("large.jpg", 3_000_000)), Family::Original, 3_000_000);
    let mut server = serve(&site);
    server.get("/large.jpg", &[]);
    server.process.stop();
    let server = serve(&site);
    let (whole, part) =
        (server.get("/large.jpg", &[]), server.get("/large.jpg", &[("range", "bytes=1000000-")]));
    assert!(whole.is_hit() && whole.body == body && part.body == body[1_000_000..]);
}

#[test]
fn on_the_twins_an_encoder_ends_with_its_server() {
    let site = Site::with(&[]);
    let mut server = serve(&site);
    let encoder = eventually("a spare encoder has its watching thread", || {
        let threads = |child: &_| fs::read_dir(format!("/proc/{child}/task")).map_or(0, Iterator::count);
        server
            .process
            .children()
            .into_iter()
            .map(|child| child.as_raw_nonzero())
            .find(|child| threads(child) > 1)
    });
    // With its input still open, only that thread can end it.
    let _input = fs::File::options().write(true).open(format!("/proc/{encoder}/fd/0")).unwrap();
    server.process.signal(Signal::KILL);
    server.process.wait();
    eventually("it ends", || fs::read_link(format!("/proc/{encoder}/exe")).err());
}

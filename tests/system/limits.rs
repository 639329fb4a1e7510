//! The edge under clients that are too large, too many, too slow or lost.

use std::io::{Read, Write};
use std::time::{Duration, Instant};

use fanlight_tests::client::Connection;
use fanlight_tests::site::Site;
use fanlight_tests::stalls::despite_stalls;
use fanlight_tests::{eventually, pictures};
use rustix::process::Signal;

const LARGE: usize = 24_000_000;

#[test]
fn oversized_headers_and_keys_are_refused() {
    let site = Site::with(&[]);
    let server = site.serve(&[]);
    assert_eq!(server.get("/a.jpg", &[("cookie", &"x".repeat(20_000))]).status, 404);
    assert_eq!(server.get("/a.jpg", &[("cookie", &"x".repeat(40_000))]).status, 431);
    assert_eq!(server.get("/a.jpg", &[("x", "y"); 101]).status, 431);
    assert_eq!([1024, 1025].map(|len| server.get(&format!("/{}", "k".repeat(len)), &[]).status), [404, 414]);
}

#[test]
fn a_connection_over_the_limit_gets_503_and_the_others_go_on() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        let server = site.serve(&["--max-connections", "2"]);
        let mut open = [(); 2].map(|()| Connection::open(server.address).unwrap());
        let refused = Connection::open(server.address).unwrap().read_head().unwrap();
        assert_eq!((refused.status, refused.header("retry-after")), (503, "2"));
        assert!(
            open.iter_mut().all(|connection| connection.request("GET", "/a.jpg", &[]).unwrap().status == 404)
        );
    });
}

#[test]
fn idle_dribbling_and_stalled_clients_are_closed() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        site.seed("large.jpg", LARGE);
        let server = site.serve(&["--idle-timeout", "1s"]);
        let (mut idle, mut stalled) =
            (Connection::open(server.address).unwrap(), Connection::open(server.address).unwrap());
        stalled.send("GET", "/large.jpg", &[]).unwrap();
        let mut reply = stalled.read_head().unwrap();
        eventually("both are closed", || (server.count("connections") == 0).then_some(()));
        assert_eq!(idle.0.read(&mut [0]).unwrap(), 0);
        assert!(stalled.read_body(&mut reply).is_err());

        drop(server);
        let server = site.serve(&["--header-timeout", "400ms", "--idle-timeout", "1h"]);
        let mut dribbler = Connection::open(server.address).unwrap().0.into_inner();
        dribbler.write_all(b"GET /large.jpg HTTP/1.1\r\nx: ").unwrap();
        eventually("a client that never ends its headers is closed", || dribbler.write_all(b"x").err());
        let mut silent = Connection::open(server.address).unwrap();
        assert_eq!(silent.0.read(&mut [0]).unwrap(), 0, "and so is one that sends nothing");
    });
}

#[test]
fn a_steady_slow_reader_is_not_idle() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        site.seed("large.jpg", LARGE);
        let server = site.serve(&["--idle-timeout", "2s"]);
        let mut reader = Connection::open(server.address).unwrap();
        reader.send("GET", "/large.jpg", &[]).unwrap();
        reader.read_head().unwrap();
        let mut body = vec![0; LARGE];
        // The fast start makes the socket's buffer large, and the next two timeouts drain less than
        // a third of it.
        let (start, rest) = body.split_at_mut(4_000_000);
        rustix::net::sockopt::set_socket_recv_buffer_size(reader.0.get_ref(), 65_536).unwrap();
        reader.0.read_exact(start).unwrap();
        let (slow, rest) = rest.split_at_mut(50 * 20_000);
        for piece in slow.chunks_mut(20_000) {
            reader.0.read_exact(piece).unwrap();
            std::thread::sleep(Duration::from_millis(100));
        }
        reader.0.read_exact(rest).unwrap();
    });
}

#[test]
fn a_flood_of_missing_urls_has_capped_store_calls_and_bounded_memory() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        site.seed("cached.jpg", 1000);
        let started = Instant::now();
        let server = site.serve(&["--max-missing-per-second", "50"]);
        server.get("/cached.jpg", &[]);
        let mut connection = Connection::open(server.address).unwrap();
        let mut flood = |urls: std::ops::Range<u32>| {
            for index in urls {
                assert!(matches!(
                    connection.request("GET", &format!("/missing/{index}.jpg"), &[]).unwrap().status,
                    404 | 503
                ));
            }
            server.process.heap_bytes()
        };
        // The first flood fills every table.
        let (full, later) = (flood(0..20_000), flood(20_000..60_000));
        assert!(later < full + 1_000_000, "the heap grew from {full} to {later}");
        assert!(server.count("store_lookups") as f64 <= 102.0 + 50.0 * started.elapsed().as_secs_f64());
        assert!(server.get("/cached.jpg", &[]).is_hit());
        assert_eq!(server.count("jobs_queued"), 0);
    });
}

#[test]
fn sigterm_lets_an_answer_in_flight_finish() {
    despite_stalls(|| {
        let site = Site::with(&[("a.jpg", &pictures::small_jpeg(1))]);
        site.seed("large.jpg", LARGE);
        let mut server = site.serve(&[]);
        let mut reader = Connection::open(server.address).unwrap();
        reader.send("GET", "/large.jpg", &[]).unwrap();
        let mut reply = reader.read_head().unwrap();
        server.process.signal(Signal::TERM);
        eventually("it says that it is draining", || {
            (server.admin("GET", "/readyz").status == 503).then_some(())
        });
        assert!(Connection::open(server.address).is_err());
        std::thread::sleep(Duration::from_millis(200));
        reader.read_body(&mut reply).unwrap();
        assert_eq!((reply.body.len(), server.process.wait().success()), (LARGE, true));
    });
}

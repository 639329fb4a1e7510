//! The framing of HTTP/1: pipelining, keep-alive, bodies and malformed requests.

use std::io::{Read, Write};

use fanlight_model::{Digest, Family};
use fanlight_tests::client::{Connection, Reply};
use fanlight_tests::process::Server;
use fanlight_tests::scripted::variant_bytes;
use fanlight_tests::site::Site;
use fanlight_tests::stalls::despite_stalls;

/// The body that a client with no `Accept` gets.
fn seed(site: &Site, key: &str, len: usize) -> Vec<u8> {
    variant_bytes(Digest::of(&site.seed(key, len)), Family::Original, len)
}

fn read_reply(connection: &mut Connection) -> Reply {
    let mut reply = connection.read_head().unwrap();
    connection.read_body(&mut reply).unwrap();
    reply
}

/// Sends `bytes` and then a plain request. Returns the first answer, and whether a second one came.
fn exchange(server: &Server, bytes: &str) -> (Reply, bool) {
    let mut connection = Connection::open(server.address).unwrap();
    write!(connection.0.get_mut(), "{bytes}GET /a.jpg HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n")
        .unwrap();
    let (reply, mut rest) = (read_reply(&mut connection), Vec::new());
    connection.0.read_to_end(&mut rest).unwrap();
    assert!(rest.is_empty() || rest.starts_with(b"HTTP/1.1 200 OK\r\n"), "{}", rest.escape_ascii());
    (reply, !rest.is_empty())
}

#[test]
fn pipelined_requests_get_the_same_answers_however_they_are_split() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        let (large, middling, small) =
            (seed(&site, "l", 3_000_000), seed(&site, "m", 20_000), seed(&site, "s", 100));
        let server = site.serve(&[]);
        let cases: [(&str, &str, u16, &[u8]); 10] = [
            ("GET /l", "", 200, &large),
            ("GET /m", "", 200, &middling),
            ("GET /s", "", 200, &small),
            ("GET /l", "RANGE: bytes=1234567-2345678\r\n", 206, &large[1_234_567..=2_345_678]),
            ("GET /m", "If-None-Match: *\r\n", 304, b""),
            ("GET /m", "If-Match: \"x\"\r\n", 412, b""),
            ("GET /gone", "", 404, b"there is no such image\n"),
            ("HEAD /l", "", 200, b""),
            ("HEAD /gone", "", 404, b""),
            ("OPTIONS *", "", 204, b""),
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for longest_write in [1, 7, 60, 5000] {
            let order: Vec<_> = (0..40).map(|_| cases[random.usize(..cases.len())]).collect();
            let all: String = order
                .iter()
                .map(|(line, header, ..)| format!("{line} HTTP/1.1\r\nhost: a\r\n{header}\r\n"))
                .collect();
            let mut connection = Connection::open(server.address).unwrap();
            connection.0.get_ref().set_nodelay(true).unwrap();
            let mut unsent = all.as_bytes();
            while let Some(piece) =
                unsent.split_off(..random.usize(1..=longest_write).min(unsent.len().max(1)))
            {
                connection.0.get_mut().write_all(piece).unwrap();
            }
            for (line, _, status, body) in order {
                let reply = if line.starts_with("HEAD") {
                    connection.read_head().unwrap()
                } else {
                    read_reply(&mut connection)
                };
                assert!((reply.status, reply.body.as_slice()) == (status, body), "{line}: {reply:?}");
                assert!(reply.header("date").ends_with(" GMT"), "{reply:?}");
            }
        }
        let part = server.get("/l", &[("range", "bytes=1234567-2345678")]);
        assert!(part.is_hit() && part.body == large[1_234_567..=2_345_678]);
    });
}

#[test]
fn a_connection_stays_open_as_its_version_and_headers_say() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        let body = seed(&site, "a.jpg", 100);
        let server = site.serve(&[]);
        for (head, connection, stays) in [
            ("GET /a.jpg HTTP/1.1\r\nhost: a", "", true),
            ("GET http://images.example.com/a.jpg?w=5 HTTP/1.1\r\nhost: [::1]:80", "", true),
            ("GET /a.jpg HTTP/1.1\r\nhost: a\r\nContent-Length: 0", "", true),
            ("GET /a.jpg HTTP/1.1\r\nhost: a\r\nConnection: TE, Close", "close", false),
            ("GET /a.jpg HTTP/1.0", "close", false),
            ("GET /a.jpg HTTP/1.0\r\nConnection: Keep-Alive", "keep-alive", true),
        ] {
            let (reply, stayed) = exchange(&server, &format!("{head}\r\n\r\n"));
            assert_eq!(
                (&reply.body, reply.header("connection"), stayed),
                (&body, connection, stays),
                "{head}"
            );
        }
    });
}

#[test]
fn a_later_minor_version_and_a_byte_of_latin_1_are_taken() {
    let site = Site::with(&[]);
    let body = seed(&site, "a.jpg", 100);
    let server = site.serve(&[]);
    let mut connection = Connection::open(server.address).unwrap();
    for line in [&b"GET /a.jpg HTTP/1.2"[..], b"GET /a.jpg?caf\xE9=1 HTTP/1.1", b"GET /a.jpg?\xE9 HTTP/1.9"] {
        connection.0.get_mut().write_all(&[line, b"\r\nhost: a\r\n\r\n"].concat()).unwrap();
        assert_eq!(read_reply(&mut connection).body, body, "{}", line.escape_ascii());
    }
    assert_eq!(exchange(&server, "GET /a.jpg HTTP/2.2\r\nhost: a\r\n\r\n").0.status, 400);
}

#[test]
fn a_body_never_passes_for_a_request() {
    despite_stalls(|| {
        let site = Site::with(&[]);
        seed(&site, "a.jpg", 100);
        let server = site.serve(&[]);
        let upload = format!(
            "POST /a.jpg HTTP/1.1\r\nhost: a\r\nContent-Length: 300000\r\n\r\n{}",
            "x".repeat(300_000)
        );
        for (request, status) in [
            ("GET /a.jpg HTTP/1.1\r\nhost: a\r\nContent-Length: 43\r\n\r\n", 200),
            ("GET /a.jpg HTTP/1.1\r\nhost: a\r\nContent-Length: 43\r\ncontent-length: 0\r\n\r\n", 400),
            (
                "GET /a.jpg HTTP/1.1\r\nhost: a\r\nTRANSFER-ENCODING: chunked\r\nConnection: keep-alive\r\n\r\n",
                200,
            ),
            ("GET /a.jpg HTTP/1.1\r\nhost: a\r\nContent-Length : 43\r\n\r\n", 400),
            ("GET /a.jpg HTTP/1.1\r\nhost: a\r\nx: y\r\n Content-Length: 43\r\n\r\n", 400),
            ("GET a.jpg HTTP/1.1\r\nhost: a\r\n\r\n", 400),
            ("\x16\x03\x01", 400),
            (&upload, 405),
        ] {
            let (reply, stayed) = exchange(&server, request);
            assert_eq!(
                (reply.status, reply.header("connection"), stayed),
                (status, "close", false),
                "{request:.80?}"
            );
        }
    });
}

#[test]
fn a_request_without_one_host_and_one_length_gets_400() {
    let site = Site::with(&[]);
    let server = site.serve(&[]);
    for (rest, is_valid) in [
        ("1.0", true),
        ("1.1\r\nHost: localhost\r\nContent-Length: 0", true),
        ("1.1", false),
        ("1.1\r\nHost: localhost\r\nhost: localhost", false),
        ("1.0\r\nHost: localhost\r\nHost: b", false),
        ("1.1\r\nHost: a b/c", false),
        ("1.1\r\nHost: localhost\r\nContent-Length: abc", false),
        ("1.1\r\nHost: localhost\r\nContent-Length: +1", false),
        ("1.1\r\nHost: localhost\r\nContent-Length:", false),
        ("1.1\r\nHost: localhost\r\nContent-Length: 0, 1", false),
        ("1.1\r\nHost: localhost\r\nContent-Length: 99999999999999999999999", false),
        ("1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked, gzip", false),
    ] {
        for address in [server.address, server.admin] {
            let mut connection = Connection::open(address).unwrap();
            write!(connection.0.get_mut(), "GET /healthz HTTP/{rest}\r\n\r\n").unwrap();
            assert_eq!(connection.read_head().unwrap().status != 400, is_valid, "{rest:?} at {address}");
        }
    }
}

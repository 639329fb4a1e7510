//! A client gets only what it can show, and only what has been checked.

use std::io::Write;

use fanlight_model::{Digest, Format, Slot, Variant};
use fanlight_tests::client::{self, AVIF};
use fanlight_tests::site::Site;
use fanlight_tests::stalls::despite_stalls;
use fanlight_tests::{eventually, pictures};
use image::{DynamicImage, ImageFormat};

fn encoded(format: ImageFormat) -> Vec<u8> {
    let mut file = std::io::Cursor::new(Vec::new());
    DynamicImage::from(pictures::photo_pixels(200, 150, 1)).write_to(&mut file, format).unwrap();
    file.into_inner()
}

#[test]
fn from_the_first_request_no_client_gets_a_source_in_a_format_that_it_did_not_name() {
    let (webp, tiff) = (encoded(ImageFormat::WebP), encoded(ImageFormat::Tiff));
    let site = Site::with(&[("a.webp", &webp), ("b.tif", &tiff), ("c.tif", &tiff)]);
    let server = site.serve(&["--rendition-wait", "50s"]);
    for target in ["/a.webp", "/b.tif?w=99", "/b.tif"] {
        eventually("a final answer", || {
            let reply = server.get(target, &[("accept", "*/*")]);
            assert!(matches!(Format::sniff(&reply.body), Some(Format::Jpeg | Format::Png)), "{reply:?}");
            reply.is_final().then_some(())
        });
    }
    assert_eq!(server.get("/b.tif?original", &[]).header("content-type"), "image/tiff");
    drop(server);
    let server = site.serve(&["--rendition-wait", "0"]);
    // Only the first request is sure to find nothing made, and after a stall `get` would send a second.
    assert_eq!(client::request(server.address, "GET", "/c.tif", AVIF).status, 503);
}

#[test]
fn a_copy_that_an_older_release_cut_short_is_never_served_and_is_made_again() {
    despite_stalls(|| {
        let source = pictures::small_jpeg(1);
        let site = Site::with(&[("a.jpg", &source)]);
        site.serve(&[]).settled("/a.jpg", AVIF);
        let (mut manifest, cut) = (site.manifest("a.jpg").unwrap(), &source[..900]);
        let copy = Variant {
            bytes: 900,
            hash: Digest::of(cut),
            method: "stripped source".into(),
            format: Format::Jpeg,
            ..manifest.matrix.variants[0].clone()
        };
        std::fs::write(site.variant_path(&manifest, &copy), cut).unwrap();
        (manifest.matrix.variants, manifest.verified, manifest.recipe) =
            (vec![copy], false, Digest::default());
        manifest.matrix.slots.iter_mut().for_each(|slot| *slot = Slot { variant: Some(0), ..*slot });
        std::fs::write(site.manifest_path("a.jpg"), manifest.to_json()).unwrap();
        let server = site.serve(&[]);
        eventually("a final answer", || {
            Some(server.get("/a.jpg", AVIF))
                .inspect(|reply| assert!(reply.body != cut))
                .filter(|reply| reply.is_final())
        });
        assert!(site.manifest("a.jpg").unwrap().verified);
    });
}

#[test]
fn an_svg_is_served_behind_a_long_comment_packed_or_in_utf_16() {
    let svg = "<svg xmlns='http://www.w3.org/2000/svg' width='9' height='4'/>";
    let commented = format!("<!-- {} -->{svg}", "licence ".repeat(2000)).into_bytes();
    let wide: Vec<u8> = format!("\u{feff}{svg}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    packed.write_all(svg.as_bytes()).unwrap();
    let site = Site::with(&[("a.svg", &commented), ("b.svg", &wide), ("c.svgz", &packed.finish().unwrap())]);
    let server = site.serve(&[]);
    for (target, expected) in [("/a.svg", &commented[..]), ("/b.svg", &wide), ("/c.svgz", svg.as_bytes())] {
        for reply in [server.get(target, &[]), server.settled(target, &[])] {
            assert!(
                reply.header("content-type") == "image/svg+xml" && reply.body == expected,
                "{target}: {reply:?}"
            );
        }
    }
}

#[test]
fn a_sprite_sheet_keeps_its_size_at_any_url() {
    let site = Site::with(&[("sprites/a.jpg", &pictures::jpeg(1100, 60, 1))]);
    let server = site.serve(&["--paths", "sprites/: keep-size"]);
    for query in ["", "?w=200", "?w=20&h=20&fit=crop"] {
        let reply = server.settled(
            &format!("/sprites/a.jpg{query}"),
            &[("sec-ch-ua-mobile", "?1"), ("sec-ch-width", "300")],
        );
        assert_eq!(image::load_from_memory(&reply.body).unwrap().width(), 1100, "{query}");
    }
}

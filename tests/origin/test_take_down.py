"""An image that its origin no longer gives, and does not call gone either."""

import pytest
from pictures import RED
from program import stored
from scripted import answer, redirect, silence
from visitor import eventually

CROP = "/a.jpg?w=16&h=16&fit=crop"
REFUSALS = {"403": answer(status=403), "a page": answer(b"<html>Home"), "a redirect home": redirect("/", 301)}
OUTAGES = {"401": answer(status=401), "500": answer(status=500), "silence": silence}


@pytest.mark.parametrize("arguments", [["a.jpg"], ["--prefix", "a"]], ids=["by key", "by prefix"])
@pytest.mark.parametrize("case", REFUSALS | OUTAGES)
def test_a_purge_takes_an_image_down_whatever_the_origin_says(origin, serve, tmp_path, case, arguments):
    origin["a.jpg"], origin.answers["/"] = answer(RED), answer(b"<html>Home")
    server = serve(origin.url, data=tmp_path / "data", source_timeout="1s")
    server.settled("/a.jpg")
    server.settled(CROP)
    origin["a.jpg"] = (REFUSALS | OUTAGES)[case]
    purge = server.run("purge", *arguments)
    assert purge.returncode == 0, purge.stdout
    eventually(lambda: not stored(tmp_path / "data", ".webp"))
    status = 404 if case in REFUSALS else 503
    eventually(
        lambda: [server.sees(target) for target in ("/a.jpg", CROP, "/a.jpg?original")] == [status] * 3
    )
    origin["a.jpg"] = answer(RED)
    eventually(lambda: server.sees("/a.jpg") == "red")


def test_a_purge_by_prefix_takes_down_an_image_that_has_only_renditions(origin, serve):
    origin["a.jpg"] = answer(RED)
    server = serve(origin.url)
    server.settled(CROP)
    assert server.api("/api/image?key=a.jpg")["manifest"] is None
    origin["a.jpg"] = answer(status=403)
    assert server.run("purge", "--prefix", "a").returncode == 0
    eventually(lambda: server.sees("/a.jpg?original") == 404)


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refused_image_goes_by_itself_also_across_a_restart(origin, serve, case):
    origin["a.jpg"], origin.answers["/"] = answer(RED), answer(b"<html>Home")
    first = serve(origin.url)
    first.settled("/a.jpg")
    first.stop()
    origin["a.jpg"] = REFUSALS[case]
    server = serve(origin.url, source_max_stale="1s")
    eventually(lambda: server.sees("/a.jpg") == 404)


@pytest.mark.parametrize("arguments", [["d/a+b.jpg"], ["--prefix", "d/"]], ids=["by key", "by prefix"])
def test_a_purge_reaches_other_spellings_at_once_while_the_origin_hangs(origin, serve, arguments):
    origin.otherwise = answer(RED)
    server = serve(origin.url, source_timeout="1h")
    targets = ["/d/a+b.jpg", "/d/a%2Bb.jpg"] + ["/d%2Fa+b.jpg"] * ("--prefix" in arguments)
    for target in targets:
        server.settled(target)
    origin.otherwise = silence
    assert server.run("purge", *arguments).returncode == 0
    eventually(lambda: server.stat("cache_keys") == 0)


def test_an_outage_takes_nothing_down(origin, serve):
    origin["a.jpg"] = answer(RED)
    server = serve(origin.url, revalidate_after="100ms", source_max_stale="1ms")
    server.settled("/a.jpg")
    origin["a.jpg"] = answer(status=500)
    assert server.visit_until("/a.jpg", lambda: server.stat("origin_requests")["failed"] >= 2) == {"red"}

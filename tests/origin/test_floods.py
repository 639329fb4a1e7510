"""What many requests, or large sources, can cost an origin and an edge."""

import hashlib
import io
import random
import re
import time
from http.client import HTTPConnection
from pathlib import Path

import pytest
from pictures import GREEN, RED
from PIL import Image
from scripted import answer
from visitor import eventually, together

MISSING = {
    "404": answer(status=404),
    "403": answer(status=403),
    "500": answer(status=500),
    "page": answer(b"<html>"),
}


@pytest.mark.parametrize("case", MISSING)
def test_every_lookup_that_brings_no_image_counts_against_the_limit(origin, serve, case):
    origin.otherwise = MISSING[case]
    server, began = serve(origin.url, max_missing_per_second=10), time.monotonic()
    assert server.sees("/first.jpg") == (503 if case == "500" else 404)
    for number in range(300):
        server.get(f"/{number}.jpg")
    # Two seconds' worth at once, and the probe.
    assert len(origin.requests) <= 10 * (2 + time.monotonic() - began) + 2


def test_a_placeholder_for_every_path_costs_few_jobs(origin, serve):
    origin.otherwise, origin["real.jpg"] = answer(RED), answer(GREEN)
    server = serve(origin.url)
    assert {server.sees(f"/{number}.jpg") for number in range(300)} == {"red"}
    server.settled("/real.jpg")
    assert server.stat("jobs_queued") == 8 + 1 and "placeholder" in server.log()
    # One that visitors keep asking for is optimised, but only so many.
    server.settled("/100.jpg")
    assert not any(server.get("/299.jpg").is_final for _ in range(10))
    assert server.stat("jobs_queued") == 8 + 2


def test_one_key_that_is_loaded_again_and_again_is_no_placeholder(origin, serve):
    origin["a.jpg"] = answer(RED)
    server = serve(origin.url)
    for _ in range(12):
        assert server.sees("/a.jpg") == "red"
        assert server.admin.get("/api/purge?key=a.jpg", method="POST").status == 202
    assert server.stat("duplicate_sources") == 0


def test_eight_readers_of_eight_large_sources_cost_eight_downloads_and_bounded_memory(origin, serve):
    sources = []
    for number in range(8):
        file = io.BytesIO()
        Image.frombytes("RGB", (4000, 3334), random.Random(number).randbytes(40_008_000)).save(file, "BMP")
        sources.append(file.getvalue())
        origin[f"{number}.jpg"] = answer(sources[number])
    server = serve(origin.url, paths="*.jpg: leave")
    status, peak = Path(f"/proc/{server.process.pid}/status"), []

    def read(number):
        connection = HTTPConnection("127.0.0.1", server.port, timeout=120)
        connection.request("GET", f"/{number}.jpg")
        reply, digest = connection.getresponse(), hashlib.md5()
        while part := reply.read(1 << 20):
            digest.update(part)
            # The cache's mapped files are the system's to drop, so they do not count.
            peak.append(int(re.search(r"RssAnon:\s+(\d+)", status.read_text())[1]))
            time.sleep(0.05)
        connection.close()
        return digest.digest() == hashlib.md5(sources[number]).digest()

    assert together(8, read) == [True] * 8
    eventually(lambda: all(server.get(f"/{number}.jpg", method="HEAD").is_final for number in range(8)))
    assert [len(origin.asked(f"{number}.jpg")) for number in range(8)] == [1] * 8
    print(f"peak heap: {max(peak) // 1024} MiB")
    assert max(peak) < 2 * 256 * 1024

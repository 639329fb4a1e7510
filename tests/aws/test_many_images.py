"""Backfill and gc, on a bucket with many images."""

import functools
import json
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer

import machine
import pytest
from deployment import PROGRAMS, eventually, photo

WAITING = 2000
# Some jobs are done while the rest are being queued.
KEYS = [f"many/{number:04}.jpg" for number in range(WAITING + 200)]
PROMISED_SECONDS = 15


@functools.cache
def upload_many_images(aws):
    """Once for each deployment."""
    image = photo(50, (400, 300))
    with aws.without_trigger(), ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda key: aws.upload(key, image), KEYS))


@pytest.mark.timed
def test_an_upload_is_optimised_within_15_s_while_2000_backfill_jobs_wait(aws, request):
    upload_many_images(aws)
    dry_run = aws.run("fanlight", "backfill", "many/", "--dry-run").stdout.splitlines()
    assert "Estimated time" in dry_run[-1] and "$" in dry_run[-1] and aws.depth(aws.bulk_queue) == 0
    machine.wait_until_alone()
    request.addfinalizer(lambda: aws.sqs.purge_queue(QueueUrl=aws.bulk_queue))
    assert aws.run("fanlight", "backfill", "many/").stdout.startswith(f"Queued {len(KEYS)} images")
    eventually(lambda: any(aws.manifest(key, "ready") for key in KEYS[:80:10]))

    started = time.monotonic()
    aws.upload("urgent.jpg", photo(51, (400, 300)))
    manifest = eventually(lambda: aws.manifest("urgent.jpg", "ready"), PROMISED_SECONDS)
    took, waiting = time.monotonic() - started, aws.depth(aws.bulk_queue)
    print(f"optimised in {took:.1f} s, with {waiting} jobs waiting")
    assert len(manifest["slots"]) == 36 and waiting >= WAITING


def backfill_to_a_stand_in(aws, data, kill_after=None):
    """Gives the keys that were queued. An emulator could not stop the program at an exact point."""
    queued = []

    class Queue(BaseHTTPRequestHandler):
        def do_POST(self):
            entries = json.loads(self.rfile.read(int(self.headers["content-length"]))).get("Entries", [])
            if kill_after is not None and len(queued) >= kill_after:
                return process.kill()
            queued.extend(json.loads(entry["MessageBody"])["key"] for entry in entries)
            body = b'{"Attributes": {}, "Successful": [], "Failed": []}'
            self.send_response(200)
            self.send_header("content-length", str(len(body)))
            self.send_header("connection", "close")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Queue) as server:
        server.socket.listen(64)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        variables = aws.variables | {"AWS_ENDPOINT_URL_SQS": f"http://127.0.0.1:{server.server_port}"}
        command = [PROGRAMS / "fanlight", "backfill", "many/", "--data", data]
        process = subprocess.Popen(command, env=variables)
        assert (process.wait(120) == 0) == (kill_after is None)
        server.shutdown()
    return queued


@pytest.mark.on("ministack")
def test_a_backfill_that_was_killed_goes_on_where_it_stopped(aws, tmp_path):
    upload_many_images(aws)
    first = backfill_to_a_stand_in(aws, tmp_path, kill_after=1200)
    second = backfill_to_a_stand_in(aws, tmp_path)
    assert {*first, *second} == set(KEYS) and KEYS[0] not in second
    assert sorted(backfill_to_a_stand_in(aws, tmp_path)) == KEYS


# No other test of this deployment needs an earlier one's variants.
@pytest.mark.on("eventbridge")
def test_gc_refuses_a_mass_deletion_unless_forced(aws):
    keys = [f"kept/{number}.jpg" for number in range(3)]
    for key in keys:
        aws.upload(f"our site/{key}", photo(key))
    eventually(lambda: all(aws.manifest(key, "ready") for key in keys) and aws.depth(aws.queue) == 0)
    before = aws.stored("v1/manifests/") + aws.stored("v1/variants/")

    refused = aws.run("fanlight", "gc", FANLIGHT_SOURCE_PREFIX="typo")
    assert refused.returncode == 1 and "source_prefix" in refused.stderr and "--force" in refused.stderr
    assert aws.stored("v1/manifests/") + aws.stored("v1/variants/") == before

    assert aws.run("fanlight", "gc", "--force", FANLIGHT_SOURCE_PREFIX="typo").returncode == 0
    assert aws.stored("v1/manifests/") + aws.stored("v1/variants/") == []

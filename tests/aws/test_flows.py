"""From an upload to a visitor. What differs between the function and a worker runs on both emulators."""

import io
import json
import random
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import emulators
import machine
import pytest
from blake3 import blake3
from deployment import PROGRAMS, eventually, get, key_id, photo, settled
from PIL import Image

PROMISED_SECONDS = 15
SLOW = (1000, 750)


def test_the_backends_conform(aws):
    result = subprocess.run(
        [PROGRAMS / "test-backends"], env=emulators.environment(aws.endpoint), capture_output=True, text=True
    )
    assert result.returncode == 0 and " 0 passed" not in result.stdout, result.stdout + result.stderr


def test_an_upload_gets_36_slots_with_no_request_whatever_its_name(aws):
    keys = ["a b.jpg", "a+b.jpg", "100%20.jpg", "café/crème (1).jpg"]
    etags = [aws.upload(key, photo(key)) for key in keys]
    for key, etag in zip(keys, etags, strict=True):
        manifest = eventually(lambda key=key: aws.manifest(key, "ready"))
        assert (len(manifest["slots"]), manifest["source"]["etag"]) == (36, etag)
        variant = manifest["variants"][0]
        name = f"v1/variants/{key_id(key)}/{variant['build']}/{variant['file']}"
        assert (
            aws.s3.head_object(Bucket=aws.variants, Key=name)["ContentType"] == f"image/{variant['format']}"
        )
    with aws.edge() as port:
        replies = [get(port, "/" + quote(key, safe="/+")) for key in keys]
    assert all(reply.is_final for reply in replies) and len({reply.body for reply in replies}) == len(keys)


def test_an_object_from_before_the_deployment_is_optimised_after_a_miss(aws):
    assert aws.manifest("before.jpg") is None
    with aws.edge() as port:
        first = get(port, "/before.jpg")
        assert (first.is_final, first.body) == (False, photo(0))
        assert len(settled(port, "/before.jpg").body) < len(photo(0))


@pytest.mark.timed
@pytest.mark.on("ministack")
def test_two_edges_agree_and_both_drop_an_overwritten_or_deleted_image(aws):
    aws.upload("two.jpg", photo(1))
    with aws.edge() as one, aws.edge() as other:
        old = settled(one, "/two.jpg").body
        assert settled(other, "/two.jpg").body == old
        machine.wait_until_alone()
        aws.upload("two.jpg", photo(2))
        eventually(lambda: all(get(port, "/two.jpg").body != old for port in (one, other)), PROMISED_SECONDS)
        assert settled(one, "/two.jpg").body == settled(other, "/two.jpg").body
        aws.delete("two.jpg")
        eventually(
            lambda: all(get(port, "/two.jpg").status == 404 for port in (one, other)), PROMISED_SECONDS
        )
    eventually(lambda: not aws.stored(f"v1/variants/{key_id('two.jpg')}/"))


@pytest.mark.on("ministack")
def test_a_cache_filled_by_cache_sync_answers_its_first_request_as_a_hit(aws, tmp_path):
    aws.upload("warm/a.jpg", photo(3))
    eventually(lambda: aws.manifest("warm/a.jpg", "ready"))
    result = aws.run("cache-sync", "warm/", "--data", tmp_path / "data")
    assert "Cached 1 images" in result.stdout, result.stderr
    with aws.edge(tmp_path / "data") as port:
        first = get(port, "/warm/a.jpg")
    assert (first.is_final, first.getheader("cache-status")) == (True, "Fanlight; hit")


def test_200_concurrent_misses_on_two_edges_cause_one_transcode(aws):
    aws.upload_unnoticed("crowd.jpg", photo(4, (600, 400)))
    with aws.edge() as one, aws.edge() as other, ThreadPoolExecutor(200) as pool:
        replies = list(pool.map(lambda port: get(port, "/crowd.jpg"), [one, other] * 100))
        assert {reply.status for reply in replies} == {200}
        assert settled(one, "/crowd.jpg").body == settled(other, "/crowd.jpg").body
    eventually(lambda: aws.depth(aws.queue) == 0)
    # Each transcode announces its lease and its result.
    assert len([marker for marker in aws.stored("v1/changes/") if key_id("crowd.jpg") in marker]) == 2


def test_an_overwrite_or_a_delete_during_a_transcode_ends_in_the_right_state(aws):
    folder = f"v1/variants/{key_id('race.jpg')}/"
    aws.upload("race.jpg", photo(5, SLOW))
    eventually(lambda: aws.manifest("race.jpg", "pending"))
    etag = aws.upload("race.jpg", photo(6))
    eventually(lambda: aws.depth(aws.queue) == 0)
    manifest = aws.manifest("race.jpg", "ready")
    assert (manifest["source"]["etag"], len(aws.stored(folder))) == (etag, len(manifest["variants"]))

    aws.upload("race.jpg", photo(7, SLOW))
    eventually(lambda: aws.manifest("race.jpg", "pending"))
    aws.delete("race.jpg")
    eventually(lambda: aws.depth(aws.queue) == 0)
    assert (aws.manifest("race.jpg"), aws.stored(folder)) == (None, [])


def test_a_bad_image_is_refused_once_and_a_malformed_message_goes_to_the_dead_letter_queue(aws):
    aws.upload("bad.jpg", photo(8)[:1000])
    aws.upload("folder/", b"")
    aws.sqs.send_message(QueueUrl=aws.queue, MessageBody="not a job")
    assert "JPEG" in eventually(lambda: aws.manifest("bad.jpg", "refused"))["reason"]
    eventually(lambda: (aws.depth(aws.queue), aws.depth(aws.dead_letters)) == (0, 1))

    aws.upload_unnoticed("redriven.jpg", photo(9))
    job = json.dumps({"version": 1, "key": "redriven.jpg", "mask": 8})
    aws.sqs.send_message(QueueUrl=aws.dead_letters, MessageBody=job)
    assert "Moved 2 messages" in aws.run("fanlight", "redrive").stdout
    eventually(lambda: aws.manifest("redriven.jpg", "ready"))


def test_backfill_queues_what_is_there(aws):
    for key in ("old/a.jpg", "old/notes.txt", "older.jpg"):
        aws.upload_unnoticed(key, photo(key))
    dry_run = aws.run("fanlight", "backfill", "old/", "--dry-run").stdout
    assert dry_run.startswith("old/a.jpg\nWould queue 1 images")
    assert aws.depth(aws.bulk_queue) == 0 and aws.manifest("old/a.jpg") is None
    assert aws.run("fanlight", "backfill", "old/").stdout.startswith("Queued 1 images")
    eventually(lambda: aws.manifest("old/a.jpg", "ready"))
    assert aws.manifest("older.jpg") is None
    assert aws.run("fanlight", "gc").stdout.startswith("Removed 0 variants")


@pytest.mark.on("ministack")
def test_a_large_original_streams_while_sqs_hangs(aws):
    file = io.BytesIO()
    Image.frombytes("RGB", (2000, 1700), random.Random(10).randbytes(10_200_000)).save(file, "PNG")
    large = file.getvalue()
    aws.upload_unnoticed("site/large.png", large)
    # It takes connections and never answers, so an answer that waited for it would time out.
    with socket.create_server(("127.0.0.1", 0)) as silent:
        sqs = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with aws.edge(AWS_ENDPOINT_URL_SQS=sqs, FANLIGHT_SOURCE_PREFIX="site") as port:
            # By hash, since pytest would take minutes to show a difference.
            assert blake3(get(port, "/large.png").body).digest() == blake3(large).digest()
            assert get(port, "/large.png", range="bytes=5000000-5000099").body == large[5_000_000:5_000_100]
            assert get(port, "/before.jpg").status == 404
    assert aws.manifest("large.png") is None


@pytest.mark.on("ministack")
def test_a_missing_bucket_or_queue_stops_the_start_and_is_named(aws):
    for variable, name in [
        ("FANLIGHT_VARIANT_BUCKET", "no-such-bucket"),
        ("FANLIGHT_QUEUE_URL", aws.queue + "x"),
    ]:
        result = aws.run("fanlight", "worker", **{variable: name})
        assert result.returncode == 1 and name in result.stderr and "does not exist" in result.stderr


@pytest.mark.on("ministack")
def test_the_function_logs_json_and_embedded_metrics(aws):
    aws.upload("logged.jpg", photo(11))

    def lines_with(word):
        return [json.loads(line) for line in aws.logged(word)]

    assert eventually(lambda: lines_with("logged.jpg"))[0]["message"] == "optimised"
    metrics = eventually(lambda: lines_with("variants_written"))[-1]
    assert (
        metrics["images_processed"] == 1
        and metrics["_aws"]["CloudWatchMetrics"][0]["Namespace"] == "Fanlight"
    )

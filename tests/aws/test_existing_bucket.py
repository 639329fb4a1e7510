"""What a bucket that was in use before Fanlight can have: notifications, and objects of other kinds."""

import gzip

import pytest
from deployment import eventually, get, notifications, photo, settled


@pytest.mark.on("sns", "eventbridge")
def test_uploads_and_deletions_arrive_and_the_owners_notifications_are_intact(aws):
    keys = ["a b.jpg", "c+d.jpg", "100%20.jpg", "café/crème (1).jpg"]
    for key in keys:
        aws.upload(f"our site/{key}", photo(key))
    for key in keys:
        assert len(eventually(lambda key=key: aws.manifest(key, "ready"), 60)["slots"]) == 36
    aws.delete("our site/a b.jpg")
    eventually(lambda: aws.manifest("a b.jpg") is None)

    assert notifications(aws.s3, aws.sources) == aws.earlier_notifications
    aws.sqs.purge_queue(QueueUrl=aws.owners_queue)
    aws.upload("reports/chart.jpg", photo(30))
    (message,) = aws.sqs.receive_message(QueueUrl=aws.owners_queue, WaitTimeSeconds=20)["Messages"]
    assert "reports/chart.jpg" in message["Body"]
    eventually(lambda: aws.depth(aws.queue) == 0)
    assert (aws.manifest("reports/chart.jpg"), aws.depth(aws.dead_letters)) == (None, 0)


@pytest.mark.on("ministack")
def test_a_source_stored_with_gzip_works_as_its_decoded_bytes(aws):
    with aws.without_trigger():
        aws.upload("packed.jpg", gzip.compress(photo(31)), ContentEncoding="gzip")
    with aws.edge() as port:
        first = get(port, "/packed.jpg")
        assert (first.is_final, first.getheader("content-encoding"), first.body) == (False, None, photo(31))
        assert len(settled(port, "/packed.jpg").body) < len(photo(31))
    assert len(aws.manifest("packed.jpg", "ready")["slots"]) == 36


@pytest.mark.on("ministack", "localstack", "sns", "eventbridge")
def test_an_archived_source_is_refused_by_name_until_it_is_restored(aws):
    name = aws.source_prefix + "cold.jpg"
    aws.upload(name, photo(32), StorageClass="GLACIER")
    assert eventually(lambda: aws.manifest("cold.jpg", "refused"), 60)["refusal"] == "archived"
    with aws.edge() as port:
        assert get(port, "/cold.jpg").status == 404
        aws.s3.restore_object(Bucket=aws.sources, Key=name, RestoreRequest={"Days": 1})
        eventually(lambda: aws.manifest("cold.jpg", "ready"), 60)
        assert settled(port, "/cold.jpg").status == 200

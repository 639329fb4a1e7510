"""The real zip under Lambda's restrictions and its own IAM role, and the self-test."""

import contextlib
import io
import json
import zipfile

import pytest
from deployment import FUNCTION, eventually, photo

pytestmark = pytest.mark.on("ministack")

PROBE = """
import ctypes, os

def works(action, *arguments):
    try:
        return action(*arguments) != -1
    except OSError:
        return False

def write(path):
    open(path, "x").close()
    os.remove(path)

def handler(event, context):
    attempts = {
        "prctl": (ctypes.CDLL(None).prctl, 1, 0, 0, 0, 0),
        "setpgid": (os.setpgid, 0, 0),
        "setpriority": (os.setpriority, os.PRIO_PROCESS, 0, 19),
        "list /dev/shm": (os.listdir, "/dev/shm"),
        "write /proc": (open, "/proc/self/oom_score_adj", "w"),
    }
    for folder in ("/dev/shm", "/var/tmp", "/tmp"):
        attempts[f"write {folder}"] = (write, f"{folder}/fanlight-probe-{os.getpid()}")
    return [name for name, attempt in attempts.items() if works(*attempt)]
"""


def invoke(aws, function, payload):
    """Whether it succeeded, and its answer."""
    reply = aws.client("lambda").invoke(FunctionName=function, Payload=json.dumps(payload))
    return "FunctionError" not in reply, json.load(reply["Payload"])


def what_a_function_may_do(aws):
    functions, code = aws.client("lambda"), io.BytesIO()
    with zipfile.ZipFile(code, "w") as archive:
        archive.writestr("probe.py", PROBE)
    functions.create_function(
        FunctionName="probe",
        Runtime="python3.12",
        Handler="probe.handler",
        Role=functions.get_function_configuration(FunctionName=FUNCTION)["Role"],
        Code={"ZipFile": code.getvalue()},
        Timeout=60,
    )
    return invoke(aws, "probe", {})[1]


@contextlib.contextmanager
def role_without(aws, action):
    if not aws.terraform:
        pytest.skip("the function's IAM role: the resources were made through the SDK")
    iam, name = aws.client("iam"), {"RoleName": FUNCTION, "PolicyName": "transcode"}
    whole = iam.get_role_policy(**name)["PolicyDocument"]
    statements = [
        statement | {"Action": rest}
        for statement in whole["Statement"]
        if (rest := [other for other in statement["Action"] if other != action])
    ]
    iam.put_role_policy(**name, PolicyDocument=json.dumps(whole | {"Statement": statements}))
    try:
        yield
    finally:
        iam.put_role_policy(**name, PolicyDocument=json.dumps(whole))


def test_the_zip_makes_36_slots_under_lambdas_restrictions(aws):
    assert what_a_function_may_do(aws) == ["write /tmp"], (aws.state / "ministack.log").read_text()[:500]
    aws.upload("confined.jpg", photo(20))
    outcome = eventually(lambda: aws.logged("confined.jpg") or aws.logged("cannot start an encoder"))
    assert len((aws.manifest("confined.jpg", "ready") or {}).get("slots", [])) == 36, outcome


def test_an_upload_fails_and_says_why_when_the_role_lacks_an_action(aws):
    eventually(lambda: aws.depth(aws.queue) == 0)
    with role_without(aws, "s3:PutObject"):
        aws.upload("denied.jpg", photo(21))
        eventually(lambda: aws.logged("s3:PutObject is not allowed"))
    assert aws.manifest("denied.jpg") is None and aws.depth(aws.queue) == 1
    # This is what the alarm watches.
    assert json.loads(eventually(lambda: aws.logged("job_errors"))[-1])["FunctionName"] == FUNCTION
    aws.sqs.purge_queue(QueueUrl=aws.queue)


def test_the_self_test_passes_and_leaves_nothing(aws):
    succeeded, answer = invoke(aws, FUNCTION, {"fanlight": "self-test"})
    assert succeeded and answer["ok"] and answer["checks"], answer
    assert aws.stored("v1/self-test/") == []


@pytest.mark.parametrize(
    "action", ["s3:GetObject", "s3:ListBucket", "s3:PutObject", "s3:DeleteObject", "sqs:GetQueueAttributes"]
)
def test_the_self_test_names_an_action_that_the_role_lacks(aws, action):
    with role_without(aws, action):
        succeeded, answer = invoke(aws, FUNCTION, {"fanlight": "self-test"})
    for left in aws.stored("v1/self-test/"):
        aws.s3.delete_object(Bucket=aws.variants, Key=left)
    assert not succeeded and action in answer["errorMessage"], answer

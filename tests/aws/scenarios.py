"""The deployments that the tests run on. Each has an emulator to itself."""

import contextlib
import io
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import emulators
import provider
import pytest
import visitors
from deployment import DIST, FUNCTION, Deployment, free_port, notifications, photo
from provision import EVENTS, Terraform, allowing, through_the_sdk
from scripted import Scripted

ZIP = DIST / "lambda-transcoder.zip"
CONFIGURATION = emulators.ROOT / "localstack/terraform"
FIRST_RELEASE, SECOND_RELEASE = "602eb1f", "2105ca9"
# An override for the root configuration. The provider takes its endpoint from its variables.
ON_AN_EMULATOR = {
    "provider": {"aws": {"s3_use_path_style": True, "skip_metadata_api_check": True}},
    "module": {"pipeline": {"iam_delay_seconds": 0}},
}
# For the edge module. ministack knows no offerings, starts no instance, and cannot tell two policies apart.
A_FLEET_ON_AN_EMULATOR = {
    "data": {
        "aws_ec2_instance_type_offerings": {"zones": {"count": 0}},
        "aws_subnets": {"default": {"filter": [{"name": "default-for-az", "values": ["true"]}]}},
    },
    "resource": {
        "aws_autoscaling_group": {"edges": {"wait_for_capacity_timeout": "0"}},
        "aws_autoscaling_policy": {"network": {"count": 0}},
    },
}


def start_ministack(state, cleanup):
    """Its functions inherit Lambda's restrictions from it."""
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    process = emulators.start_ministack(port, state, [sys.executable, Path(__file__).with_name("confine.py")])
    cleanup.callback(process.wait)
    cleanup.callback(os.killpg, process.pid, signal.SIGKILL)
    emulators.wait_until_up(f"{endpoint}/_ministack/health", process, state / "ministack.log")
    return endpoint


def start_provider(endpoint, state, cleanup):
    if provider.obstacle():
        pytest.skip(f"the tests on the deployment {state.name}: {provider.obstacle()}")
    return provider.start(endpoint, state, cleanup)


def batches_too(policy):
    """On AWS, sqs:SendMessage covers SendMessageBatch. ministack wants an action of that name."""
    sends = [statement for statement in policy["Statement"] if "sqs:SendMessage" in statement["Action"]]
    return allowing("sqs:SendMessageBatch", Resource=[arn for send in sends for arn in send["Resource"]])


def allow_batches(endpoint, role, policy_name):
    iam = emulators.client("iam", endpoint)
    policy = iam.get_role_policy(RoleName=role, PolicyName=policy_name)["PolicyDocument"]
    iam.put_role_policy(RoleName=role, PolicyName="batches", PolicyDocument=batches_too(policy))


def applied(terraform, state, endpoint):
    allow_batches(endpoint, FUNCTION, "transcode")
    return Deployment(endpoint, terraform.output("environment"), state, terraform)


def check_out(commit, folder):
    command = ["git", "archive", commit, "infra/terraform", "localstack/terraform"]
    archive = subprocess.run(command, cwd=emulators.ROOT, capture_output=True)
    if archive.returncode != 0:
        pytest.skip(f"the upgrade: this checkout lacks the commit {commit}")
    with contextlib.closing(tarfile.open(fileobj=io.BytesIO(archive.stdout))) as files:
        files.extractall(folder)
    return folder


def copy_of_the_root(state):
    return shutil.copytree(
        emulators.ROOT / "infra/terraform", state / "root", ignore=shutil.ignore_patterns(".*")
    )


def override(root, overrides):
    for folder, blocks in overrides.items():
        (root / folder / "override.tf.json").write_text(json.dumps(blocks))


def planned(terraform, plan, *flags):
    terraform.check("plan", f"-out={plan}", *terraform.flags, *flags)
    return json.loads(terraform.check("show", "-json", str(plan)))["resource_changes"]


def ministack(state, cleanup):
    """The zip, on a bucket that exists already. Its edges have no more than the module's edge_policy."""
    endpoint = start_ministack(state, cleanup)
    s3 = emulators.client("s3", endpoint)
    s3.create_bucket(Bucket="existing")
    s3.put_object(Bucket="existing", Key="before.jpg", Body=photo(0))
    if provider.obstacle():
        return Deployment(endpoint, through_the_sdk(endpoint, ZIP, "existing"), state, None)
    terraform = provider.attached(provider.start(endpoint, state, cleanup), CONFIGURATION, state, endpoint)
    terraform.apply(endpoint=endpoint, lambda_zip=ZIP, source_bucket="existing")
    deployment = applied(terraform, state, endpoint)
    iam, policy = deployment.client("iam"), terraform.output("edge_policy")
    iam.create_user(UserName="edge")
    for name, document in {"pipeline": policy, "batches": batches_too(json.loads(policy))}.items():
        iam.put_user_policy(UserName="edge", PolicyName=name, PolicyDocument=document)
    key = iam.create_access_key(UserName="edge")["AccessKey"]
    deployment.edge_credentials = {
        "AWS_ACCESS_KEY_ID": key["AccessKeyId"],
        "AWS_SECRET_ACCESS_KEY": key["SecretAccessKey"],
    }
    return deployment


def localstack(state, cleanup):
    """`fanlight worker`, through the commands that users run."""
    scripts, stack = emulators.ROOT / "localstack", state / "stack"
    ports = [f"--{name}={free_port()}" for name in ("port", "edge-port", "admin-port")]
    subprocess.run([scripts / "up", "--state", stack, *ports], check=True)
    cleanup.callback(subprocess.run, [scripts / "down", "--state", stack], check=True)
    variables = dict(shlex.split(line)[1].split("=", 1) for line in (stack / "env").read_text().splitlines())
    endpoint = variables["AWS_ENDPOINT_URL"]
    terraform = None if provider.obstacle() else Terraform(CONFIGURATION, stack, endpoint)
    deployment = Deployment(endpoint, variables, stack, terraform, has_function=False)
    deployment.upload_unnoticed("before.jpg", photo(0))
    return deployment


def on_a_bucket_in_use(route, state, cleanup):
    """The owner's bucket notifies a queue of theirs about `reports/`, and `route` about `our site/`."""
    endpoint = start_ministack(state, cleanup)
    terraform = provider.attached(start_provider(endpoint, state, cleanup), CONFIGURATION, state, endpoint)
    s3, sqs, topics = (emulators.client(service, endpoint) for service in ("s3", "sqs", "sns"))
    from_s3 = {"Principal": {"Service": "s3.amazonaws.com"}, "Resource": "*"}

    def events_under(prefix):
        return {"Events": EVENTS, "Filter": {"Key": {"FilterRules": [{"Name": "prefix", "Value": prefix}]}}}

    queue = sqs.create_queue(QueueName="owner", Attributes={"Policy": allowing("sqs:SendMessage", **from_s3)})
    to_owner = {"QueueArn": "arn:aws:sqs:us-east-1:000000000000:owner"} | events_under("reports/")
    settings, topic = {"QueueConfigurations": [to_owner]}, None
    if route == "sns":
        policy = allowing("sns:Publish", **from_s3)
        topic = topics.create_topic(Name="uploads", Attributes={"Policy": policy})["TopicArn"]
        # It stops short of the space, which S3 wants encoded in a filter and ministack does not.
        settings["TopicConfigurations"] = [{"TopicArn": topic} | events_under("our")]
    else:
        settings["EventBridgeConfiguration"] = {}
    s3.create_bucket(Bucket="in-use")
    s3.put_bucket_notification_configuration(Bucket="in-use", NotificationConfiguration=settings)
    earlier = notifications(s3, "in-use")

    source = {"source_bucket": "in-use", "source_prefix": "our site"}
    terraform.apply(endpoint=endpoint, lambda_zip=ZIP, source_events=route, source_topic_arn=topic, **source)
    deployment = applied(terraform, state, endpoint)
    deployment.earlier_notifications, deployment.owners_queue = earlier, queue["QueueUrl"]
    return deployment


def sns(state, cleanup):
    return on_a_bucket_in_use("sns", state, cleanup)


def eventbridge(state, cleanup):
    return on_a_bucket_in_use("eventbridge", state, cleanup)


def site(state, cleanup):
    """No source bucket, but a site that wants a secret, and a mount that wants another."""
    origin, endpoint, headers = Scripted(), start_ministack(state, cleanup), "X-Secret: open-sesame"
    cleanup.callback(origin.stop)
    terraform = provider.attached(start_provider(endpoint, state, cleanup), CONFIGURATION, state, endpoint)
    cms = Scripted()
    cleanup.callback(cms.stop)
    sources = json.dumps({"cms/": {"url": cms.url, "headers": "X-Secret: cms-sesame", "query": ["id"]}})
    terraform.apply(
        endpoint=endpoint, lambda_zip=ZIP, source_url=origin.url, source_headers=headers, sources=sources
    )
    deployment = applied(terraform, state, endpoint)
    deployment.origin, deployment.cms = origin, cms
    deployment.variables |= {"FANLIGHT_SOURCE_HEADERS": headers, "FANLIGHT_SOURCES": sources}
    return deployment


def serverless(state, cleanup):
    """The root configuration. ministack has no signing, failover or Service Quotas, and no name for a distribution."""
    endpoint, root = start_ministack(state, cleanup), copy_of_the_root(state)
    port = visitors.open_port(endpoint, cleanup)
    event = json.dumps({"fanlight": "deployed", "url": f"http://127.0.0.1:{port}"})
    overrides = {
        ".": ON_AN_EMULATOR | {"resource": {"aws_lambda_invocation": {"deployed": {"input": event}}}},
        "modules/edge-function": {
            "resource": {"aws_lambda_function_url": {"edge": {"authorization_type": "NONE"}}}
        },
    }
    override(root, overrides)
    terraform = provider.attached(start_provider(endpoint, state, cleanup), root, state, endpoint)
    terraform.apply(
        region="us-east-1",
        dist=DIST,
        edge="function",
        edge_function={"streams": False, "account_concurrency": 1000},
        edge_settings={"best_after": 0},
        signing_key="0123456789abcdef",
    )
    allow_batches(endpoint, "fanlight-edge-function", "pipeline")
    deployment = applied(terraform, state, endpoint)
    deployment.port = port
    return deployment


def upgraded(state, cleanup):
    """Made by the first release's Terraform, given an image, and then given to today's."""
    check_out(FIRST_RELEASE, state / "released")
    endpoint = start_ministack(state, cleanup)
    running = start_provider(endpoint, state, cleanup)
    released = provider.attached(running, state / "released/localstack/terraform", state, endpoint)
    released.apply(endpoint=endpoint, lambda_zip=ZIP)
    earlier = released.output("environment")
    s3 = emulators.client("s3", endpoint)
    s3.put_object(Bucket=earlier["FANLIGHT_SOURCE_BUCKET"], Key="before.jpg", Body=photo(0))

    terraform, plan = provider.attached(running, CONFIGURATION, state, endpoint), str(state / "plan")
    changes = planned(terraform, plan)
    terraform.check("apply", terraform.flags[0], plan)
    deployment = applied(terraform, state, endpoint)
    deployment.earlier_variables, deployment.changes = earlier, changes
    return deployment


def fleet(state, cleanup):
    """The changes that today's root plans for the second release's fleet behind CloudFront."""
    roots = [check_out(SECOND_RELEASE, state / "released") / "infra/terraform", copy_of_the_root(state)]
    for root in roots:
        override(root, {".": ON_AN_EMULATOR, "modules/edge": A_FLEET_ON_AN_EMULATOR})
        (root / "modules/edge/roll-out.sh").write_text("#!/bin/sh\n")
    endpoint = start_ministack(state, cleanup)
    running = start_provider(endpoint, state, cleanup)
    provider.attached(running, roots[0], state, endpoint).apply(
        region="us-east-1", dist=DIST, cdn_enabled=True
    )
    # ministack forgets a rule's prefix list, which the provider cannot plan for.
    return planned(provider.attached(running, roots[1], state, endpoint), state / "plan", "-refresh=false")


SCENARIOS = (ministack, localstack, sns, eventbridge, site, serverless, upgraded, fleet)
ALL = {scenario.__name__: scenario for scenario in SCENARIOS}

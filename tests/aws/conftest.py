"""Each deployment's tests run in a process of their own, because Terraform spends most of its time waiting."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import machine
import provider
import pytest
import scenarios


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        provider.install()


def pytest_xdist_auto_num_workers():
    return len(scenarios.ALL) + 1


def pytest_generate_tests(metafunc):
    if "aws" in metafunc.fixturenames:
        marker = metafunc.definition.get_closest_marker("on")
        metafunc.parametrize("aws", marker.args if marker else ["ministack", "localstack"], indirect=True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        deployment = item.callspec.params["aws"] if "aws" in item.fixturenames else "no-emulator"
        item.add_marker(pytest.mark.xdist_group(deployment))
    # These wait for all the others, and would hold up those that came behind them.
    items.sort(key=lambda item: item.get_closest_marker("timed") is not None)


@pytest.fixture(scope="session")
def deployment_named(tmp_path_factory):
    """Makes each at its first use. A future also remembers why one could not be made."""
    made = {}
    with contextlib.ExitStack() as cleanup, ThreadPoolExecutor(1) as pool:

        def get(name):
            if name not in made:
                state = tmp_path_factory.mktemp(name, numbered=False)
                made[name] = pool.submit(scenarios.ALL[name], state, cleanup)
            return made[name].result()

        yield get


@pytest.fixture
def aws(request, deployment_named):
    """ministack, which runs the Lambda zip, and LocalStack, which has `fanlight worker`; or those marked."""
    return deployment_named(request.param)


@pytest.fixture(autouse=True)
def share_of_the_machine():
    with machine.shared():
        yield


def pytest_terminal_summary(terminalreporter):
    reasons = {report.longrepr[2] for report in terminalreporter.stats.get("skipped", [])}
    if reasons:
        terminalreporter.section("THESE CHECKS DID NOT RUN", red=True, bold=True)
        for reason in sorted(reasons):
            terminalreporter.line(reason, red=True)

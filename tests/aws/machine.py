"""Tests share the machine, but a time that the product promises is measured with nothing else running."""

import contextlib
import fcntl

from emulators import ROOT

# scripts/test holds it too, while clippy runs. The file stays open for as long as the process lives.
LOCK = (ROOT / ".tools/machine.lock").open("w")


@contextlib.contextmanager
def shared():
    fcntl.flock(LOCK, fcntl.LOCK_SH)
    try:
        yield
    finally:
        fcntl.flock(LOCK, fcntl.LOCK_UN)


def wait_until_alone():
    """Keeps the machine for the rest of the test."""
    fcntl.flock(LOCK, fcntl.LOCK_EX)

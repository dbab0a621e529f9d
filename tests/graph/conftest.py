"""A ROS session in the test's own process."""

import gc

import pytest

from mg_common.dds.domains import claim_domain
from mg_common.ros.session import session


@pytest.fixture
def loop(monkeypatch):
    gc.collect()  # or an earlier test's publishers may still offer their latched messages
    domain, lock = claim_domain("")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
    with lock, session(["test"]) as loop:
        yield loop

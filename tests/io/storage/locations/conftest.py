"""An environment from which no request can leave this machine, and a web server to send requests to."""

import os
from datetime import timedelta

import pytest

from chunkmorph.io.storage.locations import remote
from tests.io.storage.locations.web_server import serving


@pytest.fixture
def offline(monkeypatch):
    """Remove all AWS settings and proxies, forget the clients of other tests, and retry without delay."""
    for name in list(os.environ):
        if name.upper().startswith("AWS_") or "PROXY" in name.upper():
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, os.devnull)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setitem(remote._RETRIES["backoff"], "init_backoff", timedelta(milliseconds=2))
    remote._connect.cache_clear()
    remote._recent_answer_for_absent.cache_clear()


@pytest.fixture
def server(folder, offline):
    """A web server of the current folder."""
    with serving(folder) as running:
        yield running

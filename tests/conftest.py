import os

import numpy as np
import pytest
import zarr
from hypothesis import HealthCheck, settings

from chunkmorph.cli import main
from chunkmorph.engine.runtime import tasks
from chunkmorph.kernels.common import fallback

# Seeded by default. EXAMPLES=2000 explores further, with new random cases each time.
settings.register_profile(
    "chunkmorph",
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    derandomize="EXAMPLES" not in os.environ,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("chunkmorph")


@pytest.fixture(autouse=True)
def _hasty_retries(monkeypatch):
    monkeypatch.setattr(tasks, "SECONDS_BEFORE_RETRIES", (0,) * len(tasks.SECONDS_BEFORE_RETRIES))


@pytest.fixture(autouse=True)
def _no_plain_twins(monkeypatch):
    """Fail if a kernel cannot be compiled as it was written, which would otherwise only make it slow."""
    monkeypatch.setattr(fallback, "_announce_fallback", lambda: pytest.fail("a kernel fell back on its twin"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def noise(rng):
    return rng.integers(0, 256, (40, 56), dtype=np.uint8)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def stored(folder, noise):
    """`noise`, as in.zarr in the current folder."""
    zarr.create_array("in.zarr", data=noise, chunks=(16, 16))
    return folder / "in.zarr"


@pytest.fixture
def cli(capsys):
    """Runs a command line, and returns its status, output and error output."""

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return stop.value.code, *capsys.readouterr()

    return run

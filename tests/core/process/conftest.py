from pathlib import Path

import pytest

from tests.core.process.inputs import write_inputs


@pytest.fixture(autouse=True)
def _importable_tests(monkeypatch):
    """Let the programs that the tests start import their helpers, whatever the current folder."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]), prepend=":")


@pytest.fixture
def inputs(folder):
    """The names of an image in every format, in the current folder."""
    return write_inputs(folder)

import numba
import pytest


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    """An empty folder, in which the kernels that a test defines are cached."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path

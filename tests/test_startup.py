"""What is imported, and the compile cache."""

import os
import subprocess
import sys

ERODE = """
import sys, numpy as np, chunkmorph as cm
from chunkmorph.kernels.erosion import _erode_blocks
for dtype in sys.argv[1:]:
    assert cm.erosion(np.array([5, 5, 5, 2, 5], dtype)).tolist() == [5, 5, 2, 2, 2]
print(len(_erode_blocks.stats.cache_misses))
"""


def start(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE, text=True)


def output(process):
    text, _ = process.communicate(timeout=300)
    assert process.returncode == 0
    return text.strip()


def test_heavy_libraries_load_only_when_needed():
    code = """
import sys, chunkmorph as cm, chunkmorph.cli.app
print("numpy" in sys.modules)
cm.opening_by_reconstruction([1, 2, 3])
print({"dask", "zarr", "skimage", "pydantic"} & set(sys.modules))
"""
    assert output(start(code)).split() == ["False", "set()"]


def test_processes_that_start_cold_together_share_one_sound_cache(tmp_path):
    types, cache = ["uint8", "uint16", "float32"], {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert [output(process) for process in [start(ERODE, dtype, **cache) for dtype in types]] == ["1"] * 3
    assert output(start(ERODE, *types, **cache)) == "0"
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:200])
    assert output(start(ERODE, "uint8", **cache)) == "1"


def test_a_process_says_once_that_it_compiles_and_the_next_says_nothing(tmp_path):
    code = "import sys; sys.stderr = sys.stdout" + ERODE
    first, second = (output(start(code, "uint8", NUMBA_CACHE_DIR=str(tmp_path))) for _ in range(2))
    assert first.count("compiling") == 1
    assert second == "0"


def test_runs_where_nothing_can_be_written(tmp_path):
    # Permissions do not stop root, so every attempt to make a file fails here instead.
    read_only = """
import tempfile
def refuse(*args, **kwargs):
    raise OSError(30, "Read-only file system")
tempfile.TemporaryFile = refuse
"""
    assert output(start(read_only + ERODE, "uint8", NUMBA_CACHE_DIR=str(tmp_path))) == "1"
    assert not list(tmp_path.rglob("*.nbc"))


def test_an_ascii_locale_gets_text_and_clear_errors():
    code = """
import sys; from chunkmorph.cli import main
sys.stderr = sys.stdout
for words in (["ops", "geodesic_erosion"], ["info", "\\xe9.zarr"]):
    try: main(words)
    except SystemExit as stop: print("status", stop.code)
"""
    text = output(start(code, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0"))
    assert all(part in text for part in ("status 0", "PYTHONUTF8=1", "status 2"))

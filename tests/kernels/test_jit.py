"""The cache of compiled kernels, tested in fresh processes."""

from tests.support import output_of, start_python

# Erodes an image of each type that is given as an argument, and prints how many kernels it had to compile.
ERODE = """
import sys, numpy as np, chunkmorph as cm
from chunkmorph.kernels.morphology.erosion import _erode_blocks
for dtype in sys.argv[1:]:
    assert cm.erosion(np.array([5, 5, 5, 2, 5], dtype)).tolist() == [5, 5, 2, 2, 2]
print(len(_erode_blocks.stats.cache_misses))
"""


def test_processes_that_compile_at_once_share_a_cache_and_a_damaged_entry_is_compiled_again(tmp_path):
    types = ["uint8", "uint16", "float32"]
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    processes = [start_python(ERODE, dtype, **cache) for dtype in types]
    assert [output_of(process) for process in processes] == ["1"] * 3
    assert output_of(start_python(ERODE, *types, **cache)) == "0"
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:200])
    assert output_of(start_python(ERODE, "uint8", **cache)) == "1"


def test_a_process_says_once_that_it_compiles_and_the_next_says_nothing(tmp_path):
    code = "import sys; sys.stderr = sys.stdout" + ERODE
    first, second = (output_of(start_python(code, "uint8", NUMBA_CACHE_DIR=str(tmp_path))) for _ in range(2))
    assert first.count("compiling") == 1
    assert second == "0"


def test_kernels_run_where_the_cache_cannot_be_written(tmp_path):
    # Permissions do not stop root, so every attempt to make a file fails here instead.
    read_only = """
import tempfile
def refuse(*args, **kwargs):
    raise OSError(30, "Read-only file system")
tempfile.TemporaryFile = refuse
"""
    assert output_of(start_python(read_only + ERODE, "uint8", NUMBA_CACHE_DIR=str(tmp_path))) == "1"
    assert not list(tmp_path.rglob("*.nbc"))


def test_other_numba_code_works_beside_the_kernels():
    code = """
import chunkmorph, numba, numba.experimental, numba.extending
chunkmorph.erosion  # This loads the kernels.
def generated(text):  # Such a function has no module.
    names = {}
    exec(text, names)
    return names["f"]
@numba.experimental.jitclass([("n", numba.int64)])
class Counter:
    def __init__(self):
        self.n = 1
def stub(x): ...
numba.extending.overload(stub)(lambda x: generated("def f(x): return [x] * 2"))
double = generated("def f(x): return 2 * x")
print(Counter().n, numba.njit(lambda: stub(3))(), numba.vectorize(double)(2), end=" ")
print(numba.cfunc("int64(int64)")(double).ctypes(4))
"""
    assert output_of(start_python(code)) == "1 [3, 3] 4 8"

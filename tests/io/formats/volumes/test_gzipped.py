"""Reading parts of gzipped files."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import chunkmorph as cm
from chunkmorph.core.box import Box
from chunkmorph.io.formats.volumes import gzipped
from chunkmorph.io.storage.locations import locate
from tests.support import assert_same

pytestmark = pytest.mark.usefixtures("folder")


def open_bytes(length):
    return gzipped.GzippedPixels(locate("a.gz"), 0, (length,), np.dtype("u1"))


@pytest.mark.parametrize("members", [1, 7])
@pytest.mark.parametrize("values", [1, 4, 256])
def test_any_part_is_read_in_any_order(members, values, rng, monkeypatch):
    monkeypatch.setattr(gzipped, "_STEP_BYTES", 1000)
    monkeypatch.setattr(gzipped, "_MOST_CHECKPOINTS", 8)
    content = rng.integers(0, values, 200_000, np.uint8)
    parts = [gzip.compress(part.tobytes()) for part in np.array_split(content, members)]
    Path("a.gz").write_bytes(gzip.compress(b"").join(parts) + bytes(5))
    pixels = open_bytes(len(content))
    for start, stop in [
        *np.sort(rng.choice(len(content), (30, 2), replace=False)).tolist(),
        (0, len(content)),
    ]:
        assert_same(pixels.read(Box((start,), (stop,))), content[start:stop])


def test_a_late_part_costs_neither_a_pass_nor_the_memory_of_the_whole(monkeypatch):
    length = 2**26
    Path("a.gz").write_bytes(gzip.compress(bytes(range(256)) * (length // 256), 1))
    pixels = open_bytes(length)
    tracemalloc.start()
    pixels.read(Box((0,), (10,)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < length / 4

    decompressed = []
    advance = gzipped._Checkpoint.advance

    def counting_advance(*arguments):
        for part in advance(*arguments):
            decompressed.append(len(part))
            yield part

    monkeypatch.setattr(gzipped._Checkpoint, "advance", counting_advance)
    assert pixels.read(Box((length - 2,), (length,))).tolist() == [254, 255]
    assert sum(decompressed) <= 2**21


@pytest.mark.parametrize("damage", ["flipped", "cut off", "short"])
def test_damage_anywhere_is_an_error(damage, rng):
    data = bytearray(gzip.compress(rng.bytes(4000 if damage == "short" else 5000)))
    if damage == "flipped":
        data[100] ^= 1  # noise is stored as it is, so only the checksum shows this
    Path("a.gz").write_bytes(data[:-20] if damage == "cut off" else data)
    with pytest.raises(cm.ChunkmorphError, match="cannot be read"):
        open_bytes(5000).read(Box((0,), (4500,)))


def test_a_rewritten_file_is_indexed_anew(rng):
    for length in (3000, 4000):
        content = rng.integers(0, 9, length, np.uint8)
        Path("a.gz").write_bytes(gzip.compress(content.tobytes()))
        assert_same(open_bytes(length).read(Box((length - 1000,), (length,))), content[-1000:])

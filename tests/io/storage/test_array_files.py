"""Scratch files, and the checksums by which damage to them is noticed."""

import numpy as np
import pytest

from chunkmorph.io.storage.array_files import map_arrays, read_arrays, write_arrays
from chunkmorph.io.storage.checksums import Checksum, FolderChecksum
from chunkmorph.io.storage.writes import recording_writes
from tests.support import assert_same


def test_checksums_are_a_stored_format():
    assert Checksum().extended(b"1234").extended(b"56789") == (9, 0xE3069283)  # the check value of CRC-32C
    folder = FolderChecksum("/data/a.zarr")
    folder.add("/data/a.zarr/c/0/1", 9, 7)
    folder.add("/data/a.zarr.other/c/0/1", 9, 7)
    assert str(folder) == "d63e8e2c66a85a3da7de939659703e10"  # the end of the SHA-256 of "c/0/1 9 7"


@pytest.mark.parametrize("read", [read_arrays, map_arrays])
def test_every_flipped_bit_and_every_cut_is_noticed(read, tmp_path):
    path = tmp_path / "arrays"
    arrays = [np.arange(6, dtype=np.uint16).reshape(2, 3), np.zeros(0), np.array([True, False])]
    write_arrays(path, arrays)
    for got, want in zip(read(path), arrays, strict=True):
        assert_same(got, want)
    sound = path.read_bytes()
    for position in range(len(sound)):
        flipped = bytearray(sound)
        flipped[position] ^= 1 << position % 8
        for damaged in (flipped, sound[:position]):
            path.write_bytes(damaged)
            with pytest.raises(OSError, match="cut off or damaged"):
                read(path)


def test_a_large_file_is_verified_when_that_is_asked_for(tmp_path):
    path = tmp_path / "arrays"
    write_arrays(path, [np.ones(2**20, np.uint8)])
    assert map_arrays(path, verify=True)[0].all()
    with path.open("r+b") as file:
        file.seek(2**19)
        file.write(b"\0")
    with pytest.raises(OSError, match="cut off or damaged"):
        map_arrays(path, verify=True)


def test_sound_files_of_one_size_are_recorded_with_different_checksums(tmp_path):
    with recording_writes(durable=False) as written:
        for value in range(20):
            write_arrays(tmp_path / str(value), [np.full(4, value)])
    assert len(set(written.checksums.values())) == 20

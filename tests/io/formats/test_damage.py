"""A damaged file gives an error that names it, and never wrong pixels or a huge allocation."""

import json
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from zarr.codecs import BloscCodec, GzipCodec

import chunkmorph as cm

pytestmark = pytest.mark.usefixtures("folder")

GREY = {"photometric": "minisblack"}
WRITERS = {
    "tiles.tif": lambda name, a: tifffile.imwrite(name, a[0], tile=(16, 16), compression="zlib"),
    "plain.tif": lambda name, a: tifffile.imwrite(name, a[0]),
    "pages.tif": lambda name, a: tifffile.imwrite(name, a, compression="lzw", metadata=None, **GREY),
    "shaped.tif": lambda name, a: tifffile.imwrite(name, a, **GREY),
    "imagej.tif": lambda name, a: tifffile.imwrite(name, a, imagej=True, metadata={"axes": "ZYX"}),
    "a.ome.tif": lambda name, a: tifffile.imwrite(name, a, compression="zlib", **GREY),
    "a.png": lambda name, a: PIL.Image.fromarray(a[0]).save(name),
    "a.jpg": lambda name, a: PIL.Image.fromarray(a[0]).save(name),
    "a.npy": np.save,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_off_anywhere_is_read_correctly_or_named_in_an_error(name, rng):
    WRITERS[name](name, rng.integers(1, 256, (5, 40, 48), np.uint8))
    data = Path(name).read_bytes()
    whole = cm.imread(name).compute()
    refused = 0
    for length in range(0, len(data), len(data) // 40):
        Path(name).write_bytes(data[:length])
        try:
            np.testing.assert_array_equal(cm.imread(name).compute(), whole)
        except cm.ChunkmorphError as error:
            refused += name in str(error)
    assert refused >= 36


@pytest.mark.parametrize(("name", "piece"), [("tiles.tif", "tile 4 of page 0"), ("a.png", "a.png")])
def test_a_corrupt_tile_or_picture_is_named_in_the_error(name, piece, rng):
    WRITERS[name](name, rng.integers(0, 9, (1, 48, 48), np.uint8))
    data = bytearray(Path(name).read_bytes())
    at = tifffile.TiffFile(name).pages[0].dataoffsets[4] + 20 if name.endswith("tif") else len(data) // 2
    data[at : at + 8] = b"\xff" * 8
    Path(name).write_bytes(data)
    with pytest.raises(cm.ChunkmorphError, match=f"{piece}.*damaged"):
        cm.imread(name).compute()


@pytest.mark.parametrize("kept", [0, 0.1, 0.95])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compressors": None},
        {"compressors": BloscCodec()},
        {"compressors": GzipCodec()},
        {"chunks": (8, 8), "shards": (16, 16)},
    ],
    ids=["zstd", "raw", "blosc", "gzip", "shards"],
)
def test_a_cut_off_chunk_is_named_in_the_error(options, kept, noise):
    zarr.create_array("in.zarr", data=noise, **{"chunks": (16, 16)} | options)
    chunk = Path("in.zarr/c/1/2")
    data = chunk.read_bytes()
    chunk.write_bytes(data[: int(kept * len(data))])
    for image in (cm.imread("in.zarr"), cm.asimage(zarr.open_array("in.zarr"))):
        with pytest.raises(cm.ChunkmorphError, match=r"in\.zarr: the chunk c/1/2"):
            image.compute()


def test_a_flipped_bit_in_a_zarr_output_is_noticed(noise):
    cm.asimage(noise).save("out.zarr")
    chunk = Path("out.zarr/c/0/0")
    data = bytearray(chunk.read_bytes())
    data[500] ^= 1
    chunk.write_bytes(data)
    with pytest.raises(cm.ChunkmorphError, match="c/0/0"):
        cm.imread("out.zarr").compute()


# Each of these writes a small input whose header claims a huge image, and returns its name.


def huge_zarr(key, value):
    zarr.create_array("a.zarr", shape=(4, 4), chunks=(2, 2), dtype="u1")
    metadata = json.loads(Path("a.zarr/zarr.json").read_text())
    owner = metadata if key == "shape" else metadata["chunk_grid"]["configuration"]
    owner[key] = value
    Path("a.zarr/zarr.json").write_text(json.dumps(metadata))
    return "a.zarr"


def huge_tiff(side, **options):
    tifffile.imwrite("a.tif", np.ones((32, 32), "u1"), metadata=None, **options)
    tags = ["ImageWidth", "ImageLength"]
    if "tile" not in options:
        tags.append("RowsPerStrip")
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        for name in tags:
            file.pages[0].tags[name].overwrite(side, dtype="I")
    return "a.tif"


def huge_ome_tiff():
    tifffile.imwrite("a.ome.tif", np.ones((4, 4), "u1"))
    tifffile.tiffcomment(
        "a.ome.tif", tifffile.tiffcomment("a.ome.tif").replace('SizeZ="1"', 'SizeZ="2000000000"')
    )
    return "a.ome.tif"


def huge_png():
    PIL.Image.new("L", (4, 4)).save("a.png")
    data = bytearray(Path("a.png").read_bytes())
    data[16:24] = struct.pack(">II", 60_000, 60_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    Path("a.png").write_bytes(data)
    return "a.png"


def huge_npy():
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "u1", "fortran_order": False, "shape": (10**6,) * 2}
        )
    return "a.npy"


def huge_folder():
    for name in ("0_0.npy", "99999999_99999999.npy"):
        np.save(name, np.ones((4, 4)))
    return "{y}_{x}.npy"


@pytest.mark.parametrize(
    "make",
    [
        lambda: huge_zarr("shape", [10**12] * 2),
        lambda: huge_zarr("chunk_shape", [10**6] * 2),
        lambda: huge_tiff(2**31),
        lambda: huge_tiff(100_000),
        lambda: huge_tiff(100_000, compression="zlib"),
        lambda: huge_tiff(10**6, tile=(16, 16)),
        huge_ome_tiff,
        huge_png,
        huge_npy,
        huge_folder,
    ],
)
def test_an_absurd_header_is_refused_in_little_memory(make, cli):
    name = make()
    tracemalloc.start()
    try:
        status, _, error = cli("convert", name, "out.zarr")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (status, name in error, "damaged" in error) == (2, True, True)
    assert peak < 2**27


@pytest.mark.parametrize(("version", "chunk"), [("0.4", "0/0/0"), ("0.5", "0/c/0/0")])
def test_damage_inside_a_chunk_of_an_ome_zarr_output_is_noticed(version, chunk, noise, folder):
    cm.asimage(noise).save("a.ome.zarr", ome_version=version)
    file = folder / "a.ome.zarr" / chunk
    data = file.read_bytes()
    file.write_bytes(data[:1000] + bytes(100) + data[1100:])
    with pytest.raises(cm.ChunkmorphError, match="cannot be read"):
        cm.imread("a.ome.zarr").compute()


def test_byte_counts_that_are_typed_as_floats_are_not_taken_for_absent_tiles(noise):
    tifffile.imwrite("a.tif", noise, tile=(16, 16), compression="zlib", metadata=None)
    with tifffile.TiffFile("a.tif") as tiff:
        type_offset = tiff.pages[0].tags["TileByteCounts"].offset + 2
    data = bytearray(Path("a.tif").read_bytes())
    data[type_offset] = tifffile.DATATYPE.FLOAT
    Path("a.tif").write_bytes(data)
    with pytest.raises(cm.ChunkmorphError, match="no whole numbers"):
        cm.imread("a.tif")


def test_colours_without_a_bit_depth_are_not_read_as_single_bits(rng):
    tifffile.imwrite("a.tif", rng.integers(0, 256, (16, 16, 3), np.uint8), tile=(16, 16), metadata=None)
    with tifffile.TiffFile("a.tif") as tiff:
        code_offset = tiff.pages[0].tags["BitsPerSample"].offset
    data = bytearray(Path("a.tif").read_bytes())
    data[code_offset : code_offset + 2] = b"\xff\xff"
    Path("a.tif").write_bytes(data)
    with pytest.raises(cm.ChunkmorphError, match="how many bits"):
        cm.imread("a.tif")


@pytest.mark.parametrize("layout", [{"tile": (16, 16)}, {"rowsperstrip": 16}])
def test_a_segment_that_decodes_to_too_few_pixels_is_not_filled_up(layout):
    segments = [zlib.compress(bytes([7]) * count) for count in (256, 100)]
    tifffile.imwrite("a.tif", iter(segments), shape=(32, 16), dtype="u1", compression="zlib", **layout)
    with pytest.raises(cm.ChunkmorphError, match=r"(tile|strip) 1 of page 0.*damaged"):
        cm.imread("a.tif").compute()

"""Zarr to Zarr through the command line: two workers, zstd chunks of 2048², default settings."""

import shutil
import tempfile
from contextlib import chdir, contextmanager

import diplib
import numpy as np
import zarr

import chunkmorph as cm
from benchmarks.measure import best_of, command, require_equal
from chunkmorph.cli.extras import shipped
from chunkmorph.cli.samples import mosaic


@contextmanager
def holding(**images):
    """A temporary current folder with NAME.zarr for each image."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, image in images.items():
            cm.asimage(image).save(f"{name}.zarr", chunks=2048)
        yield


def checked(want, *words):
    """Run a command that writes out.zarr, and compare that with `want`."""
    run = command(*words)
    require_equal(zarr.open_array("out.zarr", mode="r"), want)
    shutil.rmtree("out.zarr")
    return run


def warm_up(image):
    """Fill the compile cache, so that no timed command compiles."""
    cm.opening_by_reconstruction(image[:512, :512]).compute(tile=64)


def gigapixel():
    """opening by reconstruction, box(7), of the 32768² mosaic, beside DIPlib in memory"""
    with holding(mosaic=mosaic(32768)):
        warm_up(cm.imread("mosaic.zarr"))
        image = zarr.open_array("mosaic.zarr", mode="r")[...]
        seconds, want = best_of(
            1,
            lambda: diplib.MorphologicalReconstruction(
                diplib.Opening(image, diplib.SE(15, "rectangular")), image, 2
            ),
        )
        print(f"  DIPlib, one core, no I/O: {seconds:.0f} s, {image.size / seconds / 1e6:.1f} Mpx/s")
        words = ["run", shipped("workflows/opening-by-build.yaml"), "--input", "image=mosaic.zarr"]
        for tile in ([], ["--tile", "1501"]):
            run = checked(np.asarray(want), *words, "--output", "opened=out.zarr", *tile)
            print(f"  {' '.join(tile) or 'planned tiles'}: {run.describe(image.size)}; equal at every pixel")


def serpentine():
    """reconstruction of 8192² with --tile 512: a one-pixel path from one end, beside the mosaic"""
    path = np.zeros((8192, 8192), np.uint8)
    path[::2] = path[1::4, -1] = path[3::4, 0] = 255
    start, photographs = np.zeros_like(path), mosaic(8192).compute()
    start[0, 0] = 255
    warm_up(mosaic(512))
    inputs = {"mosaic": (cm.erosion(photographs, cm.box(7)), photographs), "along rows": (start, path)}
    inputs["along columns"] = start, path.T
    runs = {}
    for name, (marker, mask) in inputs.items():
        want = np.asarray(diplib.MorphologicalReconstruction(marker, mask, 2)) if name == "mosaic" else mask
        with holding(marker=marker, mask=mask):
            words = [
                "apply",
                "reconstruction",
                "marker.zarr",
                "out.zarr",
                "--mask",
                "mask.zarr",
                "--tile",
                512,
            ]
            run = runs[name] = min(checked(want, *words) for _ in range(3))
        working = [sum(stage["seconds"] for stage in each.stages) for each in (run, runs["mosaic"])]
        ratios = f"{run.seconds / runs['mosaic'].seconds:.2f}x ({working[0] / working[1]:.2f}x in the stages)"
        print(f"  {name}: {run.describe(mask.size)}; exact; {ratios}")


ALL = [gigapixel, serpentine]

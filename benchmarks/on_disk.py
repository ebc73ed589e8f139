"""Zarr to Zarr through the command line: two workers, zstd chunks of 2048², default settings."""

import diplib
import numpy as np
import zarr

import chunkmorph as cm
from benchmarks.measure import beside_eager, best_of, checked, holding
from chunkmorph.cli.samples import grains, mosaic
from chunkmorph.extras import shipped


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


def papers():
    """thinning, graph dilation and geodesic distance on 16384²"""
    cells, photographs = grains(16384, 50).compute(), mosaic(16384).compute()
    beside_eager(
        "cells_full_thinning, D, cells of 50 pixels", "cells_full_thinning", {"partition": cells}, pattern="D"
    )
    beside_eager(
        "partition_dilation, size 5, cells of 50 pixels", "partition_dilation", {"partition": cells}, size=5
    )
    for size in (1, 5, 10):
        title = f"partition_dilation, size {size}, the mosaic as a partition"
        beside_eager(title, "partition_dilation", {"partition": photographs}, size=size)
    for title, seeds in {
        "the pixels above 250": photographs > 250,
        "the top row": np.arange(16384)[:, None] == 0,
    }.items():
        images = {"seeds": np.broadcast_to(seeds, cells.shape), "mask": photographs > 60}
        beside_eager(f"geodesic_distance in the mosaic above 60, from {title}", "geodesic_distance", images)


ALL = [gigapixel, serpentine, papers]

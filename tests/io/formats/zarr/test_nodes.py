"""Finding arrays and chunks, in folders and on servers that cannot list."""

import shutil

import numpy as np
import pytest
import zarr

import chunkmorph as cm
from tests.io.formats.zarr.helpers import QUIET, edited, source_of
from tests.io.helpers import assert_reads
from tests.io.storage.locations.web_server import serving
from tests.support import assert_same

pytestmark = [pytest.mark.usefixtures("folder"), *QUIET]
both_formats = pytest.mark.parametrize("zarr_format", [2, 3])


@pytest.fixture(params=[404, 403])
def url(request, folder):
    """The address of the current folder on a server that gives one of two answers for absent files."""
    with serving(folder) as server:
        server.answer_for_absent = request.param
        yield f"http://127.0.0.1:{server.server_port}"


@both_formats
def test_a_series_by_name_needs_no_listing(url, zarr_format, noise):
    zarr.create_group("in.zarr", zarr_format=zarr_format).create_array("a/b", data=noise)
    assert_reads(cm.imread(f"{url}/in.zarr", series="a/b"), noise)
    with pytest.raises(cm.ChunkmorphError, match="Add an array's name"):
        cm.imread(f"{url}/in.zarr")


@both_formats
def test_consolidated_metadata_give_names_and_nothing_that_may_be_stale(url, zarr_format, noise):
    group = zarr.create_group("in.zarr", zarr_format=zarr_format)
    for name in ("inner/kept", "deleted"):
        group.create_array(name, shape=(2, 2), dtype="f4")
    zarr.consolidate_metadata("in.zarr")
    with pytest.raises(cm.ChunkmorphError, match="deleted, inner/kept"):
        cm.imread(f"{url}/in.zarr")
    shutil.rmtree("in.zarr/deleted")
    zarr.create_array("in.zarr/inner/kept", data=noise, zarr_format=zarr_format, overwrite=True)
    for path in (f"{url}/in.zarr", f"{url}/in.zarr/inner", "in.zarr"):
        assert_reads(cm.imread(path), noise)


def write_with_separator(pixels, used, declared):
    encoding = {"name": "v2", "separator": used}
    zarr.create_array("in.zarr", data=pixels, chunks=(16, 16), zarr_format=2, chunk_key_encoding=encoding)
    with edited("in.zarr/.zarray") as metadata:
        del metadata["dimension_separator"]
        if declared:
            metadata["dimension_separator"] = declared


@pytest.mark.parametrize(("used", "declared"), [("/", None), ("/", "."), (".", "/"), (".", None)])
@pytest.mark.parametrize("first_value", [0, 1])
def test_chunks_are_found_whatever_separator_is_declared(used, declared, first_value, noise):
    noise[:16, :16] = first_value  # a chunk of zeros is not stored
    write_with_separator(noise, used, declared)
    shutil.make_archive("in", "zip", "in.zarr")
    for path in ("in.zarr", "in.zip"):
        assert_reads(cm.imread(path), noise)
    was_misread = used != (declared or ".")
    assert ("separator" in source_of(cm.imread("in.zarr")).identity.split()) == was_misread


@pytest.mark.parametrize(
    ("used", "declared", "first_value"), [("/", None, 1), ("/", None, 0), (".", None, 0), (".", "/", 1)]
)
@pytest.mark.filterwarnings("ignore:.*answers 403 for some chunks")
def test_chunks_are_found_on_a_server_too(url, used, declared, first_value, noise):
    noise[:16, :16] = first_value
    write_with_separator(noise, used, declared)
    assert_reads(cm.imread(f"{url}/in.zarr"), noise)


@pytest.mark.parametrize(
    "attributes", [{"multiscales": {"layout": []}}, {"labels": 3, "plate": "A", "version": 9}]
)
def test_attributes_that_only_share_a_name_with_ome_zarr_are_passed_over(attributes):
    zarr.create_group("in.zarr", attributes=attributes).create_array("data", data=np.eye(3))
    assert_same(cm.imread("in.zarr").compute(), np.eye(3))

"""Servers that answer 403 for absent files, on which a real denial must never become fill values."""

import itertools
import shutil

import numpy as np
import pytest
import zarr

import chunkmorph as cm
from chunkmorph.io.storage.locations import remote
from tests.support import assert_same

LAYOUTS = {
    "zarr 2": {"zarr_format": 2},
    "zarr 3": {},
    "shards": {"shards": (16, 16)},
}


@pytest.fixture(params=["web", "bucket", "bucket without obstore"])
def root(request, server, monkeypatch):
    """The URL of the folder "images", on a web server or as a bucket that cannot be listed."""
    if request.param == "web":
        return f"{server.url}/images"
    monkeypatch.setattr(remote, "obstore_can_run", lambda: request.param == "bucket")
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    server.stamp_headers = {"ETag": '"1"', "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
    return "s3://images"


def write_sparse(name="in.zarr", **layout):
    """Write an array whose lower half has no chunks, and return its pixels."""
    pixels = np.full((32, 16), 7, np.uint8)
    pixels[:16] = np.arange(256).reshape(16, 16)
    zarr.create_array(f"images/{name}", data=pixels, chunks=(8, 16), fill_value=7, **layout)
    return pixels


@pytest.mark.parametrize("name", ["in.zarr", "unnamed"])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_full_array_is_read_without_a_warning(name, zarr_format, root, server, noise):
    server.answer_for_absent = 403
    zarr.create_array(f"images/{name}", data=noise, chunks=(16, 16), zarr_format=zarr_format)
    assert_same(cm.imread(f"{root}/{name}").compute(), noise)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_absent_chunks_are_the_fill_value_with_a_warning(layout, root, server):
    server.answer_for_absent = 403
    pixels = write_sparse(**layout)
    with pytest.warns(cm.ChunkmorphWarning, match="403 .* fill value.*ListBucket") as given:
        assert_same(cm.imread(f"{root}/in.zarr").compute(), pixels)
    assert len(given) == 1


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("answer_for_absent", [403, 404])
def test_credentials_that_expire_after_opening_are_an_error(answer_for_absent, layout, root, server):
    server.answer_for_absent = answer_for_absent
    write_sparse(**layout)
    image = cm.imread(f"{root}/in.zarr")
    server.intercept = lambda request: (403,)
    with pytest.raises(cm.ChunkmorphError, match="forbidden"):
        image.compute()


def test_credentials_that_expire_after_an_absent_chunk_are_an_error(root, server):
    server.answer_for_absent = 403
    pixels = write_sparse()
    image = cm.imread(f"{root}/in.zarr")
    with pytest.warns(cm.ChunkmorphWarning):
        assert_same(image[16:].compute(), pixels[16:])
    server.intercept = lambda request: (403,)
    with pytest.raises(cm.ChunkmorphError, match="forbidden"):
        image[:16].compute()


def test_a_chunk_that_is_refused_while_credentials_are_renewed_is_read(root, server, noise):
    server.answer_for_absent = 403
    zarr.create_array("images/in.zarr", data=noise, chunks=(16, 16))
    attempts = itertools.count()
    server.intercept = lambda request: (
        (403,) if request.path.endswith("c/0/0") and not next(attempts) else None
    )
    assert_same(cm.imread(f"{root}/in.zarr").compute(), noise)
    assert next(attempts) == 2


@pytest.mark.parametrize("forbidden", ["/c/0/0", "/c/"])
@pytest.mark.parametrize("layout", [{}, {"shards": (16, 16)}])
def test_a_forbidden_chunk_on_a_server_that_says_404_is_an_error(forbidden, layout, root, server):
    write_sparse(**layout)
    server.intercept = lambda request: (403,) if forbidden in request.path else None
    with pytest.raises(cm.ChunkmorphError, match="forbidden"):
        cm.imread(f"{root}/in.zarr").compute()


@pytest.mark.parametrize(
    "reply", [(403, b"<Code>InvalidObjectState</Code>"), (403, b"<Code>SlowDown</Code>"), (401,), (405,)]
)
def test_a_refusal_with_another_cause_is_an_error(reply, root, server):
    server.answer_for_absent = 403
    write_sparse()
    server.intercept = lambda request: reply if request.path.endswith("c/0/0") else None
    with pytest.raises(cm.ChunkmorphError, match=str(reply[0])):
        cm.imread(f"{root}/in.zarr")[:8].compute()


def test_a_shard_whose_index_was_read_is_not_absent(root, server):
    server.answer_for_absent = 403
    write_sparse(shards=(16, 16))

    def refuse_first_chunk(request):
        is_chunk = (request.headers["Range"] or "").startswith("bytes=0-")
        return (403,) if is_chunk and request.path.endswith("c/0/0") else None

    server.intercept = refuse_first_chunk
    with pytest.raises(cm.ChunkmorphError, match="forbidden"):
        cm.imread(f"{root}/in.zarr")[:8].compute()


def test_forbidden_attributes_on_a_server_that_says_404_are_an_error(root, server):
    write_sparse(zarr_format=2)
    server.intercept = lambda request: (403,) if request.path.endswith(".zattrs") else None
    with pytest.raises(cm.ChunkmorphError, match=r"\.zattrs: access is forbidden"):
        cm.imread(f"{root}/in.zarr")


@pytest.mark.parametrize("name", ["in.zarr", "in.tif", "in.zip/0", "two words.png", "a%2Bb.tif"])
def test_a_wholly_forbidden_input_is_called_forbidden(name, root, server):
    write_sparse()
    shutil.make_archive("images/in", "zip", "images/in.zarr")
    server.intercept = lambda request: (403,)
    with pytest.raises(cm.ChunkmorphError, match="forbidden") as caught:
        cm.imread(f"{root}/{name}")
    assert "no such file" not in str(caught.value)


def test_an_expired_token_is_called_expired(root, server):
    server.intercept = lambda request: (400, b"<Code>ExpiredToken</Code>")
    with pytest.raises(cm.ChunkmorphError, match="have expired"):
        cm.imread(f"{root}/in.tif")

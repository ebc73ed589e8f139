"""Presigned URLs, and web servers that refuse HEAD, redirect, or leave out ranges and headers."""

import traceback
from pathlib import Path

import pytest
import tifffile
import zarr

import chunkmorph as cm
from chunkmorph.io.storage.locations import locate
from tests.io.storage.locations.web_server import serving
from tests.support import assert_same

SIGNED = "X-Amz-Credential=KEY%2F2099%2Fs3&X-Amz-Date=20990101T000000Z&X-Amz-Expires=60&X-Amz-Signature="


@pytest.fixture
def tiff(noise, folder):
    tifffile.imwrite("in.tif", noise, tile=(16, 16), compression="zlib")


@pytest.mark.parametrize("status", [400, 401, 403, 405, 501])
@pytest.mark.parametrize("query", ["", "?ticket=1", f"?{SIGNED}1"])
def test_a_server_that_refuses_head_is_read_with_get(status, query, server, tiff, noise):
    server.answer_to_head = status
    assert_same(cm.imread(f"{server.url}/in.tif{query}").compute(), noise)
    server.requests.clear()
    assert locate(f"{server.url}/in.tif{query}").status() == (Path("in.tif").stat().st_size, '"1"')
    assert [method for method, *_ in server.requests] == ["GET"]


@pytest.mark.parametrize(
    "target",
    [
        "/in.tif?z=a+b%2Bc%2fd%3D&a=~_-&a=%20&empty&Signature=x==",
        "/in.tif?response-content-disposition=filename*=UTF-8''in.tif&Signature=x",
        "/run%3D1/a%2Bb%20%281%29%c3%a9.tif?Signature=x",
        "/run=1/a+b%20(1)%C3%A9.tif?Signature=x",
        "/run%3D1%2Fa%2Bb%20(1)%C3%A9.tif?alt=media&token=x",
        "/run=1//a+b%20(1)%C3%A9.tif?Signature=x",
    ],
)
def test_a_signed_url_reaches_the_server_byte_for_byte(target, server, tiff, noise):
    Path("run=1").mkdir()
    Path("run=1/a+b (1)é.tif").write_bytes(Path("in.tif").read_bytes())
    server.intercept = lambda request: None if (request.command, request.path) == ("GET", target) else (403,)
    assert_same(cm.imread(server.url + target).compute(), noise)


def test_the_files_below_an_encoded_path_are_found(server, noise):
    zarr.create_array("a+b/ü.zarr", data=noise, chunks=(16, 16))
    assert_same(cm.imread(f"{server.url}/a%2Bb/%C3%BC.zarr/").compute(), noise)
    assert all(target.startswith("/a%2Bb/") for _, target, _ in server.requests)


@pytest.mark.parametrize(
    "query",
    [
        SIGNED + "{0}&X-Amz-Security-Token={0}&X-Amz-SignedHeaders=host",
        "AWSAccessKeyId=KEY&Signature={0}&Expires=900000000{0}",
        "Policy={0}&Signature={0}&Key-Pair-Id=K",
        "X-Goog-Algorithm=GOOG4-RSA-SHA256&X-Goog-Credential={0}&X-Goog-Signature={0}",
        "sv=2024-11-04&sr=b&sp=r&se=2099-01-0{0}T00%3A00%3A00Z&sig={0}",
    ],
)
def test_an_output_stays_up_to_date_when_the_url_is_signed_again(query, server, tiff):
    def save(extra, number):
        image = cm.imread(f"{server.url}/in.tif?{extra}{query.format(number)}")
        return image.save("out.zarr", overwrite=number == 3)

    save("versionId=1&", 1)
    assert save("versionId=1&", 2).up_to_date
    with pytest.raises(cm.ChunkmorphError, match="overwrite"):
        save("versionId=2&", 2)


def test_a_token_that_may_select_the_content_stays_in_the_identity():
    for name in ("token", "sig", "expires"):
        first, second = (locate(f"http://127.0.0.1/download?{name}={value}") for value in "12")
        assert first.identity != second.identity


@pytest.mark.parametrize(
    ("query", "status", "body"),
    [
        (f"{SIGNED}opensesame", 403, "<Code>AccessDenied</Code><Message>Request has expired</Message>"),
        (f"{SIGNED}opensesame", 400, "<Code>ExpiredToken</Code><Token-0>opensesame</Token-0>"),
        (f"{SIGNED}opensesame".replace("2099", "2001"), 403, ""),
        ("Expires=1000&Signature=opensesame&Key-Pair-Id=K", 403, ""),
        ("sv=2024-11-04&se=2001-01-01T00%3A00%3A00Z&sig=opensesame", 403, ""),
        ("name='a'&ticket=opensesame", 403, "The link has expired: opensesame"),
    ],
)
def test_an_expired_url_is_called_expired_and_not_shown(query, status, body, server, tiff):
    server.intercept = lambda request: (status, body.encode())
    with pytest.raises(cm.ChunkmorphError, match="have expired") as caught:
        cm.imread(f"{server.url}/in.tif?{query}")
    assert "opensesame" not in "".join(traceback.format_exception(caught.value))


def test_a_url_that_expires_after_opening_is_called_expired(server, tiff):
    image = cm.imread(f"{server.url}/in.tif?{SIGNED}opensesame")
    server.intercept = lambda request: (403, b"Request has expired")
    with pytest.raises(cm.ChunkmorphError, match="have expired") as caught:
        image.compute()
    assert "opensesame" not in "".join(traceback.format_exception(caught.value))


def test_a_signature_is_in_no_report_and_no_record(server, tiff, cli):
    url = f"{server.url}/in.tif?{SIGNED}opensesame"
    Path("w.yaml").write_text("inputs: {a: null}\noutputs: {a: out.zarr}")
    Path("items.csv").write_text(f"a\n{url}\n{url.replace('in.tif', 'gone.tif')}\n")
    shown = [
        cli("info", url),
        cli("convert", url, "copy.tif", "--report", "copy.html"),
        cli("run", "w.yaml", "--input", f"a={url}", "--report", "run.json"),
        cli("batch", "w.yaml", "--csv", "items.csv", "--out-dir", "batch", "--report", "batch.html"),
    ]
    assert [status for status, *_ in shown] == [0, 0, 0, 1]
    assert "opensesame" not in str(shown)
    written = [path for path in Path().rglob("*") if path.is_file() and path.name != "items.csv"]
    assert not [path for path in written if b"opensesame" in path.read_bytes() or "sesame" in str(path)]


@pytest.mark.parametrize("status", [400, 401, 403])
def test_a_probe_beside_a_signed_file_finds_nothing_in_one_request(status, server, tiff):
    server.intercept = lambda request: None if request.path.startswith("/in.tif?") else (status,)
    file = locate(f"{server.url}/in.tif?{SIGNED}1")
    names = ["in.tfw", "in.prj", "in.tif.msk", "in.tif.aux.xml"]
    assert [(file.parent / name).status() for name in names] == [None] * 4
    assert len(server.requests) <= len(names) + 2  # the others ask what an absent file gets


@pytest.mark.parametrize("stamp", [{}, {"Last-Modified": "yesterday"}])
def test_a_file_without_a_stamp_is_read_and_never_up_to_date(stamp, server, tiff, noise):
    server.stamp_headers = stamp
    cm.imread(f"{server.url}/in.tif").save("out.zarr")
    assert_same(zarr.open_array("out.zarr")[...], noise)
    with pytest.raises(cm.ChunkmorphError, match="overwrite"):
        cm.imread(f"{server.url}/in.tif").save("out.zarr")


def test_a_server_that_states_no_length_is_read(server, tiff, noise):
    server.states_length = False
    zarr.create_array("in.zarr", data=noise, chunks=(8, 8), shards=(16, 32))
    for name in ("in.tif", "in.zarr"):
        assert_same(cm.imread(f"{server.url}/{name}").compute(), noise)


@pytest.mark.parametrize("states_length", [True, False])
@pytest.mark.parametrize("answer_to_head", [None, 405])
def test_a_server_without_ranges_serves_chunks_but_no_tiff(
    states_length, answer_to_head, server, tiff, noise
):
    server.serves_ranges = False
    server.states_length = states_length
    server.answer_to_head = answer_to_head
    zarr.create_array("in.zarr", data=noise, chunks=(16, 16))
    assert_same(cm.imread(f"{server.url}/in.zarr").compute(), noise)
    with pytest.raises(cm.ChunkmorphError, match=r"does not serve parts of files\. Download"):
        cm.imread(f"{server.url}/in.tif")


def test_an_empty_file_has_a_status_without_head(server):
    Path("empty").touch()
    assert locate(f"{server.url}/empty?{SIGNED}1").status().size == 0


@pytest.mark.parametrize("states_length", [True, False])
def test_a_redirect_to_a_signed_url_is_followed_without_the_login(states_length, server, folder, tiff, noise):
    with serving(folder) as storage:
        storage.answer_to_head = 403
        storage.states_length = states_length
        server.intercept = lambda request: (302, b"", {"Location": f"{storage.url}{request.path}?{SIGNED}1"})
        url = server.url.replace("//", "//ann:hunter2@")
        assert_same(cm.imread(f"{url}/in.tif").compute(), noise)
    assert all(login for *_, login in server.requests)
    assert not any(login for *_, login in storage.requests)


def test_an_endless_redirect_is_an_error(server):
    server.intercept = lambda request: (302, b"", {"Location": request.path + "x"})
    with pytest.raises(cm.ChunkmorphError, match="redirect"):
        cm.imread(f"{server.url}/in.tif")

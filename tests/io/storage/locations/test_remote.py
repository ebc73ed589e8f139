"""Reading and writing buckets and web servers, which are real processes on 127.0.0.1 that fail at times."""

import os
import pickle
import sys
import traceback
import urllib.request
from datetime import timedelta
from pathlib import Path

import boto3
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr

import chunkmorph as cm
from chunkmorph.io.storage.locations import remote
from tests import servers
from tests.support import assert_same, before_items

SECRETS = {
    "AWS_ACCESS_KEY_ID": "dummykeyid",
    "AWS_SECRET_ACCESS_KEY": "dummysecret",
    "AWS_SESSION_TOKEN": "dummytoken",
}
SECRET_WORDS = [*SECRETS.values(), "hunter2", "opensesame"]


@pytest.fixture(scope="module", autouse=True)
def isolated_environment():
    """Replace any real AWS settings and proxies with dummies, so that no request leaves this machine."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [
            name for name in os.environ if name.upper().startswith("AWS_") or "PROXY" in name.upper()
        ]:
            patch.delenv(name)
        files = dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], os.devnull)
        for name, value in {**SECRETS, **files, "AWS_EC2_METADATA_DISABLED": "true"}.items():
            patch.setenv(name, value)
        patch.setitem(remote._RETRIES["backoff"], "init_backoff", timedelta(milliseconds=2))
        yield patch


@pytest.fixture(scope="module")
def bucket(isolated_environment):
    """A boto3 client that talks to a mock S3 directly. chunkmorph reaches it through a flaky proxy."""
    real, front = servers.free_port(), servers.free_port()
    isolated_environment.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{front}")
    moto = Path(sys.executable).with_name("moto_server")
    with servers.running(real, moto, "-H", "127.0.0.1", "-p", real), servers.flaky(front, real):
        client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{real}", region_name="us-east-1")
        client.create_bucket(Bucket="images")
        yield client


@pytest.fixture
def site(folder):
    """The URL of a flaky web server that serves the current folder."""
    port = servers.free_port()
    with servers.flaky(port, folder):
        yield f"http://127.0.0.1:{port}"


def failures(server):
    """Return the counter of the requests that a flaky server has failed on purpose."""
    with urllib.request.urlopen(f"{server}/failures") as reply:
        return int(reply.read())


def upload(bucket, prefix):
    """Copy every file in the current folder to the bucket, below `prefix`."""
    for path in filter(Path.is_file, Path().rglob("*")):
        bucket.put_object(Bucket="images", Key=f"{prefix}/{path}", Body=path.read_bytes())


def download(bucket, prefix):
    """Copy every file below `prefix` in the bucket to a local folder of that name."""
    for entry in bucket.list_objects_v2(Bucket="images", Prefix=f"{prefix}/")["Contents"]:
        path = Path(entry["Key"])
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bucket.get_object(Bucket="images", Key=entry["Key"])["Body"].read())


def write_every_format(noise):
    """Write `noise` to the current folder in several formats, and return the names to open."""
    zarr.create_array("shards.zarr", data=noise, chunks=(8, 8), shards=(16, 32))
    cm.asimage(noise).save("a.ome.zarr", ome_version="0.4", chunks=16)
    tifffile.imwrite("two words.tif", noise, tile=(16, 16), compression="zstd")
    tifffile.imwrite("plain.tif", noise)
    PIL.Image.fromarray(noise).save("a.png")
    np.save("a.npy", noise)
    return ["shards.zarr", "a.ome.zarr/", "two words.tif", "plain.tif", "a.png", "a.npy"]


def assert_no_secret(*texts):
    assert not [word for word in SECRET_WORDS if word in " ".join(map(str, texts))]


@pytest.mark.parametrize(("name", "array"), [("out.zarr", ""), ("out.ome.zarr", "0")])
def test_a_run_reads_from_a_bucket_and_writes_to_it(name, array, bucket, stored, noise, cli):
    prefix = f"to{array}"
    before = failures(os.environ["AWS_ENDPOINT_URL"])
    upload(bucket, prefix)
    words = (
        "apply",
        "buildOpen",
        f"s3://images/{prefix}/in.zarr",
        f"s3://images/{prefix}/{name}",
        "--tile",
        20,
    )
    assert cli(*words, "--chunks", 8)[0] == 0
    assert "up to date" in cli(*words, "--chunks", 8)[1]
    assert "overwrite" in cli(*words)[2]
    status, *shown = cli(*words, "--chunks", 32, "--overwrite", "--report", "run.json")
    download(bucket, prefix)
    assert status == 0
    assert_same(zarr.open_array(f"{prefix}/{name}/{array}")[...], cm.opening_by_reconstruction(noise))
    assert sorted(os.listdir(prefix)) == ["in.zarr", name]  # noqa: PTH208
    files = list(filter(Path.is_file, Path(prefix, name).rglob("*")))
    assert len(files) == 5 + len(array)
    assert failures(os.environ["AWS_ENDPOINT_URL"]) > before + 10
    assert_no_secret(*shown, *(path.read_bytes() for path in [*files, Path("run.json")]))
    assert_no_secret(pickle.dumps(cm.imread(words[2])._node))


def test_every_format_is_read_from_a_bucket(bucket, noise, folder):
    names = write_every_format(noise)
    for x in range(2):
        np.save(f"tile_{x}.npy", noise[:, 28 * x :][:, :28])
    upload(bucket, "all")
    for name in [*names, "tile_{x}.npy"]:
        assert_same(cm.erosion(cm.imread(f"s3://images/all/{name}")).compute(tile=25), cm.erosion(noise))


def test_a_failed_run_leaves_no_output_in_the_bucket(bucket, stored, cli):
    (stored / "c/2/3").write_bytes(b"junk")
    upload(bucket, "bad")
    with pytest.raises(cm.ChunkmorphError, match=r"s3://images/bad/in\.zarr: the chunk c/2/3"):
        cm.imread("s3://images/bad/in.zarr").save("s3://images/bad/out.zarr", tile=16, chunks=16, scratch=".")
    assert not bucket.list_objects_v2(Bucket="images", Prefix="bad/out")["KeyCount"]
    assert cli("clean", "s3://images/bad")[0] == 0
    assert not bucket.list_objects_v2(Bucket="images", Prefix="bad/.")["KeyCount"]


@pytest.mark.parametrize(
    ("source", "output", "message"),
    [
        ("s3://images/gone.zarr", "a.zarr", "no such file"),
        ("s3://images/down.zarr", "a.zarr", "503"),
        ("s3://dummykeyid:dummysecret/x@images/a.zarr", "a.zarr", "Credentials come from"),
        ("in.zarr", "s3://nowhere/a.zarr", "NoSuchBucket"),
        ("in.zarr", "s3://images/a.tif", "only Zarr"),
        ("s3://images/same/in.zarr", "s3://images/same/in.zarr/", "it is the input"),
    ],
)
def test_bad_uses_of_a_bucket_are_refused_without_showing_secrets(
    source, output, message, bucket, stored, cli
):
    upload(bucket, "same")
    status, _, error = cli("convert", source, output, "--overwrite")
    assert (status, message in error) == (2, True)
    assert_no_secret(error)


def test_every_format_is_read_from_a_web_server(site, noise):
    for name in write_every_format(noise):
        assert_same(cm.erosion(cm.imread(f"{site}/{name}")).compute(tile=25), cm.erosion(noise))
    assert failures(site) > 5
    cm.imread(f"{site}/plain.tif").save("out.zarr")
    assert cm.imread(f"{site}/plain.tif").save("out.zarr").up_to_date


def test_a_password_and_a_token_are_used_and_never_shown(site, noise, cli):
    zarr.create_array("private.zarr", data=noise, chunks=(16, 16))
    url = f"{site.replace('//', '//ann:hunter2@')}/private.zarr?token=opensesame"
    Path("w.yaml").write_text(
        f"params: {{url: '{url}'}}\ninputs: {{a: '${{url}}'}}\noutputs: {{a: out.zarr}}"
    )
    shown = [cli("run", "w.yaml", "--report", "run.json"), cli("info", url), cli("info", "out.zarr")]
    assert_same(zarr.open_array("out.zarr")[...], noise)
    assert_no_secret(*shown, Path("run.json").read_text(), Path("out.zarr/zarr.json").read_text())
    for wrong, message in [
        (url + "x", "403"),
        (url.replace("private", "down"), "503"),
        (url.replace("private", "gone"), "no such"),
    ]:
        with pytest.raises(cm.ChunkmorphError, match=message) as caught:
            cm.imread(wrong)
        assert_no_secret(*traceback.format_exception(caught.value))


@pytest.mark.parametrize(("default", "flags"), [("opensesame", []), ("x", ["--set", "key=opensesame"])])
def test_a_param_that_fills_a_query_is_never_shown(default, flags, site, noise, cli):
    zarr.create_array("private.zarr", data=noise, chunks=(16, 16))
    url = f"{site.replace('//', '//ann:hunter2@')}/private.zarr?token=${{key}}"
    Path("w.yaml").write_text(
        f"params: {{key: {default}, n: 2}}\ninputs: {{a: '{url}'}}\noutputs: {{a: out.zarr}}"
    )
    assert cli("run", "w.yaml", *flags, "--report", "run.json")[0] == 0
    assert_no_secret(Path("run.json").read_text(), Path("out.zarr/zarr.json").read_text())
    assert '"n": 2' in Path("run.json").read_text()


def test_a_web_server_without_ranges_or_as_an_output_is_refused(site, noise):
    np.save("whole.npy", np.tile(noise, (9, 9)))
    with pytest.raises(cm.ChunkmorphError, match="does not serve parts"):
        cm.imread(f"{site}/whole.npy")
    with pytest.raises(cm.ChunkmorphError, match="cannot be written to"):
        cm.asimage(noise).save(f"{site}/out.zarr")


IN_SMALL_TILES = {"tile": 16, "chunks": 16, "workers": 1}


@pytest.mark.parametrize("change", ["deleted", "replaced"])
def test_a_chunk_in_a_bucket_that_changes_during_a_run_is_named(change, bucket, stored):
    upload(bucket, change)
    chunk = {"Bucket": "images", "Key": f"{change}/in.zarr/c/2/3"}

    def alter():
        if change == "deleted":
            bucket.delete_object(**chunk)
        else:
            bucket.put_object(**chunk, Body=(stored / "c/0/0").read_bytes())

    with before_items({0: alter}), pytest.raises(RuntimeError, match=r"in\.zarr/c/2/3 has"):
        cm.imread(f"s3://images/{change}/in.zarr").save("out.zarr")
    assert not Path("out.zarr").exists()


def test_an_array_that_leaves_a_web_server_during_a_run_is_no_fill(site, stored):
    with before_items({0: lambda: stored.rename("away")}), pytest.raises(RuntimeError, match="has gone"):
        cm.imread(f"{site}/in.zarr").compute()


def test_an_output_in_a_bucket_is_downloaded_only_if_its_stamps_differ(bucket, stored, noise, monkeypatch):
    image, url = cm.imread(stored), "s3://images/altered.zarr"
    image.save(url, chunks=32)
    names, read = [], remote.RemoteLocation.read
    monkeypatch.setattr(remote.RemoteLocation, "read", lambda file: names.append(file.name) or read(file))
    assert image.save(url, chunks=32, overwrite=True).up_to_date
    assert set(names) == {"zarr.json"}
    bucket.delete_object(Bucket="images", Key="altered.zarr/c/1/1")
    assert image.save(url, chunks=32, overwrite=True).written
    assert_same(cm.imread(url).compute(), noise)


def test_a_resumed_run_verifies_its_chunks_in_a_bucket(bucket, stored, noise):
    def stop():
        raise KeyboardInterrupt

    image, url = cm.imread(stored), "s3://images/resumed/out.zarr"
    with before_items({9: stop}), pytest.raises(KeyboardInterrupt):
        image.save(url, scratch="scratch", **IN_SMALL_TILES)
    listing = bucket.list_objects_v2(Bucket="images", Prefix="resumed/")["Contents"]
    (chunk,) = (entry for entry in listing if entry["Key"].endswith("c/0/1"))
    bucket.put_object(Bucket="images", Key=chunk["Key"], Body=bytes(chunk["Size"]))
    assert image.save(url, scratch="scratch", **IN_SMALL_TILES).stages[0].resumed
    assert_same(cm.imread(url).compute(), noise)

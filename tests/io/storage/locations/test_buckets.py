"""Where the requests for a bucket go, and objects that are too large for one request."""

import sys
from pathlib import Path

import boto3
import numpy as np
import pytest
import zarr

import chunkmorph as cm
from chunkmorph.io.storage.locations import buckets
from tests import servers
from tests.support import assert_same

KEYS = "aws_access_key_id = dummykeyid\naws_secret_access_key = dummysecret\n"
MIB = 2**20


@pytest.fixture
def profile(offline, folder, monkeypatch):
    """A function that selects a profile with the given settings, and sets the given variables."""

    def select(settings, **variables):
        Path("aws_config").write_text(f"[profile lab]\n{KEYS}{settings}\n")
        variables |= {"AWS_CONFIG_FILE": str(folder / "aws_config"), "AWS_PROFILE": "lab"}
        for name, value in variables.items():
            monkeypatch.setenv(name, value)

    return select


@pytest.mark.parametrize(
    ("settings", "variables"),
    [
        ("endpoint_url = URL/right", {}),
        ("endpoint_url = URL/right/", {}),
        ("endpoint_url = URL/wrong\nservices = lab\n[services lab]\ns3 =\n  endpoint_url = URL/right", {}),
        ("endpoint_url = URL/wrong", {"AWS_ENDPOINT_URL": "URL/right"}),
        ("endpoint_url = URL/wrong", {"AWS_ENDPOINT_URL": "URL/wrong", "AWS_ENDPOINT_URL_S3": "URL/right"}),
        ("endpoint_url = URL/right", {"AWS_ENDPOINT": "URL/wrong"}),
    ],
)
def test_requests_go_to_the_endpoint_that_boto3_chooses(settings, variables, profile, server, noise):
    variables = {name: value.replace("URL", server.url) for name, value in variables.items()}
    profile(f"region = eu-north-1\n{settings.replace('URL', server.url)}", **variables)
    assert boto3.Session().client("s3").meta.endpoint_url.rstrip("/") == f"{server.url}/right"
    server.stamp_headers = {"ETag": '"1"', "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
    zarr.create_array("right/images/in.zarr", data=noise)
    assert_same(cm.imread("s3://images/in.zarr").compute(), noise)
    assert all("dummykeyid/" in login and "/eu-north-1/s3/" in login for *_, login in server.requests)


def test_a_region_in_the_environment_overrules_that_of_the_profile(profile, server):
    profile(f"region = eu-north-1\nendpoint_url = {server.url}", AWS_REGION="us-west-2")
    with pytest.raises(cm.ChunkmorphError):
        cm.imread("s3://images/in.zarr")
    assert {"/us-west-2/s3/" in login for *_, login in server.requests} == {True}


@pytest.mark.parametrize(
    ("settings", "variables", "expected"),
    [
        ("", {}, "https://images.s3.eu-north-1.amazonaws.com"),
        ("", {"AWS_ENDPOINT": "https://store.invalid"}, "https://store.invalid/images"),
        ("s3 =\n  addressing_style = path", {}, "https://s3.eu-north-1.amazonaws.com/images"),
        ("use_dualstack_endpoint = true", {}, "https://images.s3.dualstack.eu-north-1.amazonaws.com"),
        (
            "endpoint_url = https://bucket.vpce-1.s3.eu-north-1.vpce.amazonaws.com",
            {},
            "https://bucket.vpce-1.s3.eu-north-1.vpce.amazonaws.com/images",
        ),
        (
            "s3 =\n  addressing_style = virtual",
            {"AWS_ENDPOINT_URL_S3": "https://store.invalid"},
            "https://images.store.invalid",
        ),
        (
            "ignore_configured_endpoint_urls = true",
            {"AWS_ENDPOINT_URL_S3": "https://store.invalid"},
            "https://images.s3.eu-north-1.amazonaws.com",
        ),
    ],
)
def test_the_address_of_a_bucket_follows_the_profile(settings, variables, expected, profile, monkeypatch):
    """Neither library can send a request here: obstore's client and boto3's transport are replaced."""
    profile(f"region = eu-north-1\n{settings}", **variables)
    monkeypatch.setattr(buckets, "S3Store", lambda bucket, **options: options)
    monkeypatch.setattr("botocore.httpsession.URLLib3Session.send", lambda *_: pytest.fail("it was sent"))
    options = buckets.BucketClient("images", {}, {}).store
    assert (options["endpoint"], options["virtual_hosted_style_request"]) == (expected, True)
    assert options.get("aws_endpoint_url_s3") == (expected if "AWS_ENDPOINT_URL_S3" in variables else None)


# S3 refuses a PUT or a copy of over 5 GB. This server does the same at 6 MiB.
LIMITED_S3 = """
import sys
from urllib.parse import unquote

from moto.core import DEFAULT_ACCOUNT_ID
from moto.s3.models import s3_backends
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import run_simple

moto = DomainDispatcherApplication(create_backend_app)

def limited(request, respond):
    size = int(request.get("CONTENT_LENGTH") or 0)
    source = request.get("HTTP_X_AMZ_COPY_SOURCE")
    if source and "uploadId" not in request["QUERY_STRING"]:
        bucket, _, key = unquote(source).lstrip("/").partition("/")
        size = s3_backends[DEFAULT_ACCOUNT_ID]["aws"].get_object(bucket, key).size
    if size > 6 * 2**20:
        respond("400 Bad Request", [])
        return [b"<Error><Code>InvalidRequest</Code></Error>"]
    return moto(request, respond)

run_simple("127.0.0.1", int(sys.argv[1]), limited, threaded=True)
"""


def test_a_shard_above_the_limit_of_one_request_is_published(profile, rng, monkeypatch):
    port = servers.free_port()
    profile(f"region = us-east-1\nendpoint_url = http://127.0.0.1:{port}")
    monkeypatch.setattr(buckets, "_COPIED_PART_BYTES", 5 * MIB)
    pixels = rng.integers(0, 256, (3072, 4096), np.uint8)
    with servers.running(port, sys.executable, "-c", LIMITED_S3, port):
        client = boto3.Session().client("s3", endpoint_url=f"http://127.0.0.1:{port}")
        client.create_bucket(Bucket="images")
        cm.asimage(pixels).save("s3://images/a b.zarr", chunks=1024, shards=pixels.shape, scratch=".")
        entries = client.list_objects_v2(Bucket="images")["Contents"]
        for entry in entries:
            path = Path(entry["Key"])
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(client.get_object(Bucket="images", Key=entry["Key"])["Body"].read())
        assert "Uploads" not in client.list_multipart_uploads(Bucket="images")
    assert [entry["Key"] for entry in entries] == ["a b.zarr/c/0/0", "a b.zarr/zarr.json"]
    assert entries[0]["ETag"].endswith('-3"')  # the number of its parts
    assert_same(zarr.open_array("a b.zarr")[...], pixels)

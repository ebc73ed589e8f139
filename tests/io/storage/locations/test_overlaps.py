"""The check that an output keeps apart from other locations."""

import pytest

import chunkmorph as cm
from chunkmorph.io.storage.locations import LocalPath, locate
from chunkmorph.io.storage.locations.overlaps import TakenLocations


@pytest.mark.parametrize("root", ["here", "s3://bucket"])
@pytest.mark.parametrize(("path", "relation"), [("a/b", "is"), ("a/b/c/d", "lies inside"), ("a", "contains")])
def test_a_location_that_overlaps_another_is_refused(root, path, relation, folder):
    taken = TakenLocations("input", [locate(f"{root}/other"), locate(f"{root}/a/b")])
    taken.check_apart(locate(f"{root}/a/bc"))
    with pytest.raises(cm.ChunkmorphError, match=f"it {relation} the input .*/a/b"):
        taken.check_apart(locate(f"{root}/{path}"))


@pytest.mark.parametrize(("first", "second"), [("a", "link/b"), ("link/b", "a"), ("a", "link")])
def test_a_folder_is_recognised_by_another_name(first, second, folder):
    (folder / "a").mkdir()
    (folder / "link").symlink_to("a")
    with pytest.raises(cm.ChunkmorphError, match="the input"):
        TakenLocations("input", [LocalPath(folder / first)]).check_apart(LocalPath(folder / second))


def test_locations_that_are_apart_are_not_compared_in_pairs(folder, monkeypatch):
    monkeypatch.setattr(LocalPath, "contains", lambda *_: pytest.fail("a pair was compared"))
    taken = TakenLocations("output", [locate("a.zarr")])
    taken.check_apart(locate("b.zarr"))

"""The record that is stored with an output."""

import json
from pathlib import Path

import pytest
import zarr

import chunkmorph as cm

pytestmark = pytest.mark.usefixtures("folder")


def test_an_output_records_the_steps_that_made_it(stored, cli):
    Path("w.yaml").write_text(
        "params: {r: 1}\ninputs: {image: in.zarr}\n"
        "steps: {small: {op: erosion, image: image, footprint: {disk: '${r}'}},"
        " table: {op: measure, labels: small}}\n"
        "outputs: {small: out.zarr, table: out.csv}"
    )
    assert cli("run", "w.yaml", "--set", "r=3")[0] == 0
    for record in (
        zarr.open_array("out.zarr").attrs["chunkmorph"],
        json.loads(Path(".out.csv.chunkmorph").read_text()),
    ):
        assert (record["version"], record["workflow"]["params"]) == (cm.__version__, {"r": 3})
        assert record["workflow"]["steps"]["small"]["op"] == "erosion"
    cm.erosion(cm.imread("in.zarr"), cm.disk(2)).save("python.zarr")
    assert zarr.open_array("python.zarr").attrs["chunkmorph"]["steps"] == {
        "erosion_1": {"op": "erosion", "footprint": "disk(2)", "image": "imread_2"},
        "imread_2": {"op": "imread", "path": "in.zarr", "level": 0},
    }


def test_a_record_from_a_later_version_is_refused(stored):
    cm.imread(stored).save("out.zarr")
    metadata = json.loads(Path("out.zarr/zarr.json").read_text())
    metadata["attributes"]["chunkmorph"]["format"] = 99
    Path("out.zarr/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(cm.ChunkmorphError, match="Upgrade chunkmorph"):
        cm.imread("out.zarr")


@pytest.mark.parametrize(
    "entry", [{"nodata": "none"}, {"rulers": {"x": 1}}, {"palette": "0"}, {"axes": "xx"}]
)
def test_a_damaged_description_is_refused_by_the_name_of_its_entry(stored, entry):
    cm.imread(stored).save("out.zarr")
    metadata = json.loads(Path("out.zarr/zarr.json").read_text())
    metadata["attributes"]["chunkmorph"]["image"].update(entry)
    Path("out.zarr/zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(cm.ChunkmorphError, match=f"record in it is damaged, at '{next(iter(entry))}'"):
        cm.imread("out.zarr")

"""Quoted numbers, choices in any letter case and blank keys, in workflows, configs and --set."""

from pathlib import Path
from typing import Any

import numpy as np
import pytest

from chunkmorph.core.errors import RefusedError
from chunkmorph.workflow.building import build_job
from chunkmorph.workflow.config import Config, load_config
from chunkmorph.workflow.document import read_document
from chunkmorph.workflow.loading import load_workflow
from chunkmorph.workflow.schema import Input
from tests.support import assert_same, load
from tests.workflow.support import parse_yaml, schema_validator, write_workflow


def loaded(text, **params):
    path = write_workflow(text)
    return load_workflow(path, read_document(path), {}, {}, params)


def step_workflow(step):
    return f"inputs: {{a: in.zarr}}\nsteps: {{s: {{image: a, op: {step}}}}}\noutputs: {{s: out.zarr}}"


def token_of(text, **params):
    (request,) = build_job(*loaded(text, **params)).requests
    return request.token


def config_of(text):
    Path("config.yaml").write_text(text)
    return load_config(Path("config.yaml"))


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("threshold, low: 110, high: 200.5", "threshold, low: '110', high: '2.005e2'"),
        ("threshold, low: -.inf, high: 9", "threshold, low: '-Inf', high: '+9'"),
        ("erosion, mode: reflect", "erosion, mode: Reflect"),
        ("erosion, mode: constant, cval: true", "erosion, mode: CONSTANT, cval: 'True'"),
        ("erosion, footprint: {disk: 2}", "erosion, footprint: {Disk: '2'}"),
        ("erosion, footprint: 'disk:2'", "erosion, footprint: 'DISK:2'"),
        ("erosion, footprint: {box: [1, 2]}", "erosion, footprint: {box: ['1', '2']}"),
        ("erosion, footprint: [[1, 0, 1]]", "erosion, footprint: [['1', '0', '1']]"),
        ("erosion, footprint: {line: [5, 45]}", "erosion, footprint: {LINE: {Length: '5', angle: '45'}}"),
        ("label, connectivity: 4", "label, connectivity: '4'"),
        ("label, connectivity: hex", "label, connectivity: HEX"),
        ("area_opening, area: 20", "area_opening, area: '20'"),
        ("astype, dtype: uint16", "astype, dtype: UInt16"),
        ("astype, dtype: uint16", "astype, dtype: H"),
        (
            "distance_transform, metric: euclidean, spacing: [1, 2]",
            "distance_transform, metric: Euclidean, spacing: ['1', '2']",
        ),
        ("hit_or_miss, pattern: 'L:hex'", "hit_or_miss, pattern: 'l:HEX'"),
        ("hit_or_miss, pattern: {hit: [1], grid: hex}", "hit_or_miss, pattern: {Hit: ['1'], grid: Hex}"),
        ("subtract, other: 3", "subtract, other: '3'"),
        (
            "until_stable, function: {op: minimum, other: 3}",
            "until_stable, function: {op: Minimum, other: '3'}",
        ),
    ],
)
def test_another_spelling_of_an_argument_has_the_same_fingerprint(usual, other, stored):
    assert token_of(step_workflow(other)) == token_of(step_workflow(usual))
    assert schema_validator("workflow").is_valid(parse_yaml(step_workflow(other)))


@pytest.mark.parametrize(
    "step",
    [
        "threshold, low: '1 10'",
        "threshold, low: '1,5'",
        "erosion, mode: Wrap",
        "erosion, footprint: {Disc: 2}",
        "label, connectivity: '5'",
    ],
)
def test_a_wrong_value_is_refused_by_the_schema_and_by_loading(step, stored):
    assert not schema_validator("workflow").is_valid(parse_yaml(step_workflow(step)))
    with pytest.raises(RefusedError, match="step 's'"):
        token_of(step_workflow(step))


def test_a_shape_that_stands_twice_in_two_cases_is_refused(stored):
    with pytest.raises(RefusedError, match="exactly one shape"):
        token_of(step_workflow("erosion, footprint: {Disk: 2, disk: 3}"))


def test_a_name_that_reads_like_a_number_stays_a_name(stored):
    text = step_workflow("add, other: 'N'").replace("{a: in.zarr}", "{a: in.zarr, 'N': in.zarr}")
    assert token_of(text.replace("N", "3")) == token_of(text)


def test_inputs_and_outputs_take_other_spellings(stored, noise, cli):
    text = (
        "version: {}\ninputs: {{a: {{path: in.zarr, level: {}, nodata: {}, axes: {}, spacing: {}}}}}\n"
        "outputs: {{a: {{path: Out.zarr, chunks: {}, shards: {}, compression: {}, as_labels: {}}}}}"
    )
    other = text.format("'1.0'", "'0'", "'7'", "YX", 0.5, "['8', '16']", "'False'", "GZIP", "Yes")
    assert schema_validator("workflow").is_valid(parse_yaml(other))
    assert cli("run", write_workflow(other))[0] == 0
    assert_same(load("Out.zarr"), noise)
    usual = text.format(1, "", 7, "yx", "'0.5'", [8, 16], "false", "gzip", "true")
    assert "up to date" in cli("run", write_workflow(usual))[1]


def test_a_new_key_is_lenient_by_its_type():
    class Extended(Input):
        shape: Any = None
        dtype: str | None = None
        offset: int = 0
        switch: bool = False

    entry = Extended.model_validate({"dtype": "UINT16", "offset": "512", "switch": "TRUE", "series": "01"})
    assert Extended.model_validate({"shape": ["4", "5"]}).shape == [4, 5]
    assert (entry.dtype, entry.offset, entry.switch, entry.series) == ("uint16", 512, True, "01")
    assert Extended.model_validate({"dtype": ">H"}).dtype == ">H"


@pytest.mark.parametrize(
    ("default", "text", "name"),
    [("1", "007", "007"), ("A1", "1E3", "1E3"), ("'1.0'", "1.10", "1.10"), ("0", "0.50", "0.5")],
)
def test_a_param_in_a_path_keeps_the_spelling_of_a_name(default, text, name, folder):
    workflow, _ = loaded(f"params: {{p: {default}}}\ninputs: {{a: 'well_${{p}}.tif'}}", p=text)
    assert workflow.inputs["a"].path == f"well_{name}.tif"


@pytest.mark.parametrize("text", ["007", "'7'", '"7"'])
def test_a_param_that_stays_text_still_counts_as_a_number(text, stored):
    workflow = "params: {p: 1}\n" + step_workflow("threshold, low: '${p}'")
    assert token_of(workflow, p=text) == token_of(workflow, p="7")


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("{workers: 2, tile: [8, 16]}", "{workers: '2', tile: ['8', '16']}"),
        ("workers: 2", "workers: 2.0"),
        ("cluster: processes", "cluster: Processes"),
        ("cluster: threads", "cluster: {kind: THREADS}"),
        ("{}", "{cluster: , version: , workers: }"),
        ("{}", "cluster: {kind: }"),
        (
            "cluster: {kind: slurm, jobs: 3, cores: 4, patience: 1.5, account: '007'}",
            "cluster: {kind: SLURM, jobs: '3', cores: '4', patience: '1.5', account: '007', walltime: }",
        ),
        ("cluster: {kind: pbs, jobs: {max: 3}}", "cluster: {kind: PBS, jobs: {min: , max: '3'}, prologue: }"),
    ],
)
def test_another_spelling_of_a_config_means_the_same(usual, other, folder):
    assert config_of(other).model_dump() == config_of(usual).model_dump()
    assert schema_validator("config").is_valid(parse_yaml(other))


def test_the_names_in_a_config_stay_as_typed(folder):
    config = config_of("{scratch: Tmp, cluster: {kind: Slurm, queue: GPU, account: '007'}}")
    assert (config.scratch, config.cluster.queue, config.cluster.account) == ("Tmp", "GPU", "007")
    assert config_of("cluster:").cluster.kind == Config().cluster.kind


@pytest.mark.parametrize("text", ["workers: '2.5'", "workers: 'true'", "workers: two", "cluster: Thread"])
def test_a_wrong_value_in_a_config_is_refused(text, folder):
    assert not schema_validator("config").is_valid(parse_yaml(text))
    with pytest.raises(RefusedError, match=r"config\.yaml, line 1"):
        config_of(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"])
def test_yaml_is_read_in_every_form_of_unicode(encoding, folder):
    Path("config.yaml").write_bytes("scratch: données".encode(encoding))
    assert load_config(Path("config.yaml")).scratch == "données"


def test_yaml_in_a_code_page_is_refused_with_its_line(folder):
    Path("config.yaml").write_bytes("workers: 1\nscratch: données".encode("cp1252"))
    with pytest.raises(RefusedError, match="line 2: this is not UTF-8"):
        load_config(Path("config.yaml"))


def test_a_quoted_channel_number_has_the_same_fingerprint(folder):
    np.save("in.npy", np.zeros((2, 4, 4), np.uint8))
    text = "inputs: {a: {path: in.npy, axes: cyx, channel: N}}\noutputs: {a: out.zarr}"
    assert token_of(text.replace("N", "'1'")) == token_of(text.replace("N", "1"))


def test_a_connectivity_may_have_the_decimal_point_that_a_spreadsheet_adds(folder):
    np.save("in.npy", np.zeros((4, 4), np.uint8))
    text = "inputs: {a: in.npy}\nsteps: {b: {op: label, image: a, connectivity: N}}\noutputs: {b: out.zarr}"
    assert token_of(text.replace("N", "4.0")) == token_of(text.replace("N", "4"))


def test_flags_take_choices_in_any_letter_case(folder, cli, noise):
    noise.tofile("in.raw")
    shape = ",".join(map(str, noise.shape))
    flags = ["--raw-shape", shape, "--raw-dtype", "UInt8", "--compression", "ZSTD"]
    assert cli("convert", "in.raw", "out.zarr", *flags)[0] == 0
    assert_same(load("out.zarr"), noise)

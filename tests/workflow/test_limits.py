"""The limits on workflows and configs."""

from pathlib import Path

import pytest

import chunkmorph as cm
from chunkmorph.workflow import document, limits
from chunkmorph.workflow.document import parse_value, read_document
from chunkmorph.workflow.loading import load_workflow

pytestmark = pytest.mark.usefixtures("folder")

PADDING = "#" * 10_000 + "\n"
ANCHORS = "a: &a {b: [1, &c 2], d: *c}\ne: [*a, *a]\nf: {<<: *a, g: []}\n"  # 24 values


def read(text):
    Path("a.yaml").write_text(text)
    return read_document(Path("a.yaml"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("- 0\n" * 200_000, "line 200000: .* 200,000 values"),
        ("a: &a [" + "0, " * 5000 + "]\nb: [" + "*a, " * 40 + "]", "line 2: .* 200,000 values"),
        ("a: &a " + "x" * 300_000 + "\nb: [" + "*a, " * 900 + "]", "line 2: .* 268,435,456 characters"),
        (PADDING + "[" * 33 + "]" * 33, "line 2: nesting is limited"),
    ],
    ids=["values", "aliases", "characters", "depth"],
)
def test_a_long_text_beyond_a_limit_never_reaches_the_slow_parser(text, message, monkeypatch):
    monkeypatch.delattr(document.YAML, "compose")
    with pytest.raises(cm.ChunkmorphError, match=message):
        read(text)


def test_the_quick_count_is_that_of_the_loader(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 24)
    assert read(PADDING + ANCHORS).data == read(ANCHORS).data
    monkeypatch.setattr(limits, "MAX_VALUES", 23)
    for check in (read, limits.screen):
        with pytest.raises(cm.ChunkmorphError, match="23 values"):
            check(ANCHORS)


def test_a_long_text_that_only_yaml_1_2_allows_is_read_within_the_limits():
    start = PADDING + "a: &größe [1]\nb: *größe\n"
    assert read(start).data == {"a": [1], "b": [1]}
    with pytest.raises(cm.ChunkmorphError, match="nesting is limited"):
        read(start + "c: " + "[" * 40)
    with pytest.raises(cm.ChunkmorphError, match="268,435,456 characters"):
        read(start + "c: &c " + "x" * 300_000 + "\nd: [" + "*c, " * 900 + "]")


def test_own_keys_override_merged_ones_and_earlier_merges_later_ones():
    assert read("{<<: [{a: 1, b: 1}, {a: 2, c: 2}], b: 3}").data == {"a": 1, "b": 3, "c": 2}


def test_a_number_too_long_to_be_printed_is_refused():
    assert str(read("9" * 4300).data) == "9" * 4300
    with pytest.raises(cm.ChunkmorphError, match="line 1: a whole number is limited"):
        read("version: 0x" + "f" * 5000)


def load_with_many_uses_of(value, uses):
    other = "[" + "'${p}', " * uses + "]"
    parsed = read("params: {p: 0}\ninputs: {}\nsteps:\n  a: {op: add, other: " + other + "}")
    return load_workflow(Path("a.yaml"), parsed, {}, {}, {"p": value})


@pytest.mark.parametrize("value", [[0] * 20_000, ["x" * 300_000]], ids=["values", "characters"])
def test_params_cannot_multiply_a_workflow_without_limit(value):
    with pytest.raises(cm.ChunkmorphError, match="line 4: params may be filled in up to a limit"):
        load_with_many_uses_of(value, 1000)


def test_a_large_footprint_may_be_a_param_of_many_steps():
    footprint = [[1] * 101] * 101
    workflow, _ = load_with_many_uses_of(footprint, 200)
    assert workflow.steps["a"].model_extra["other"] == [footprint] * 200


@pytest.mark.parametrize(
    "text", ["007", "-0", "-12", "010.50", "-0.0", "A1", "e5", "no", "True", "a/b-c.tif"]
)
def test_a_plain_field_has_the_value_that_it_has_in_yaml(text):
    assert repr(parse_value(text)) == repr(read(text).data)

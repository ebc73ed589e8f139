"""A seeded share of the random graphs, and proof that they try everything and notice faults."""

import pytest

import chunkmorph as cm
from chunkmorph.core.errors import RefusedError
from chunkmorph.core.patch import Patch
from chunkmorph.engine.graph.operations import Operation
from chunkmorph.engine.patterns.regrid.slicing import Slice
from chunkmorph.io.formats.base import ImageOutputFormat, InputFormat, TableOutputFormat
from chunkmorph.io.formats.registry import FORMATS
from chunkmorph.io.formats.tables import csv
from chunkmorph.operators.declaration import calling
from scripts import stress_graphs
from tests.random_graphs.checking import check_seed
from tests.random_graphs.generator import FEWEST_OPERATORS, MOST_OPERATORS, Graph, grow
from tests.random_graphs.input_formats import INPUT_FORMATS
from tests.random_graphs.tally import Tally, tally_of
from tests.strategies import TYPES
from tests.support import output_of, start_python
from tests.table import TABLE

SEEDS = range(48)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_graph_equals_its_eager_steps(seed):
    failure = check_seed(seed).failure
    assert failure is None, failure


def test_the_graphs_try_every_operator_and_format_and_are_seldom_trivial():
    tally = Tally()
    for seed in range(len(TABLE)):
        graph = grow(Graph(seed))
        assert FEWEST_OPERATORS <= len(graph.calls) <= MOST_OPERATORS
        tally.update(tally_of(graph))

    def formats(kind):
        return [each for each in FORMATS if isinstance(each, kind)]

    assert tally.group("operators").keys() == TABLE.keys()
    assert tally.group("pixel types").keys() == set(TYPES)
    readers = {each.reader for each in INPUT_FORMATS if tally["input formats", each.name]}
    assert readers - {None} == {each.name for each in formats(InputFormat)}
    suffixes = {suffix for each in formats(ImageOutputFormat) for suffix in each.image_suffixes}
    suffixes |= {suffix for each in formats(TableOutputFormat) for suffix in each.table_suffixes}
    assert tally.group("output formats").keys() == suffixes
    for feature in (
        "shared step",
        "several outputs",
        "output with nodata",
        "slice",
        "channel pick",
        "shards",
    ):
        assert tally["features", feature] > 0, feature
    assert tally.share("outputs", "constant") < 0.15
    assert tally.share("calls", "constant") + tally.share("calls", "unchanged") < 0.25
    assert tally.refusals_per_call < 0.05


def test_a_seed_gives_the_same_graph_in_another_process():
    code = "from tests.random_graphs.generator import Graph, grow; print(grow(Graph(5)).program())"
    assert output_of(start_python(code, PYTHONHASHSEED="1")) == grow(Graph(5)).program()


def shorten_halos(monkeypatch):
    halo = Operation.halo
    monkeypatch.setattr(Operation, "halo", lambda *given: tuple(max(side - 1, 0) for side in halo(*given)))


def lose_masks_in_slices(monkeypatch):
    apply = Slice.apply
    monkeypatch.setattr(Slice, "apply", lambda *given: Patch(apply(*given).values))


def shift_slices(monkeypatch):
    input_region = Slice.input_region

    def shifted(*given):
        region = input_region(*given)
        return region.shifted(tuple(-min(start, 1) for start in region.start))

    monkeypatch.setattr(Slice, "input_region", shifted)


def save_integers_as_floats(monkeypatch):
    monkeypatch.setattr(csv, "_python_values", lambda column: column.astype(float).tolist())


def mirror_on_writing_and_on_reading(monkeypatch):
    imread, save = cm.imread, cm.save

    def mirrored(image):
        is_image = isinstance(image, cm.Image)
        return image[tuple(slice(None, None, -1) for _ in image.axes)] if is_image else image

    def read_mirrored(path, **options):
        image = imread(path, **options)
        return mirrored(image) if path.parent.name == "out" else image

    def save_mirrored(results, **options):
        return save({path: mirrored(result) for path, result in results.items()}, **options)

    monkeypatch.setattr(cm, "imread", read_mirrored)
    monkeypatch.setattr(cm, "save", save_mirrored)


def refuse_one_eager_call(monkeypatch):
    compute_eagerly = calling.compute_eagerly

    def refuse(_):
        monkeypatch.setattr(calling, "compute_eagerly", compute_eagerly)
        raise RefusedError("no.")

    monkeypatch.setattr(calling, "compute_eagerly", refuse)


@pytest.mark.parametrize(
    ("plant", "symptom"),
    [
        (shorten_halos, "the value differs"),
        (lose_masks_in_slices, "the validity differs"),
        (shift_slices, "the value differs"),
        (save_integers_as_floats, "the column"),
        (mirror_on_writing_and_on_reading, "its own library reads"),
        (refuse_one_eager_call, "in memory it is refused with"),
    ],
)
def test_a_planted_fault_is_found(monkeypatch, plant, symptom):
    plant(monkeypatch)
    failures = (check_seed(seed).failure or "" for seed in range(200))
    assert any(f"AssertionError: {symptom}" in failure for failure in failures)


def test_the_long_run_prints_the_program_of_a_failure_and_fails(monkeypatch, capsys):
    words = ["1", "--first-seed", "7", "--jobs", "1"]
    assert stress_graphs.main(words) == 0
    assert "operators: " in capsys.readouterr().out
    refuse_one_eager_call(monkeypatch)
    assert stress_graphs.main(words) == 1
    printed = capsys.readouterr().out
    assert "Seed 7 fails:\n\nv0 = read(" in printed
    assert "these seeds fail: [7]" in printed

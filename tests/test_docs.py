"""The manual's examples run, and it names every operator."""

import re
from pathlib import Path

import pytest

from chunkmorph.cli.samples import mosaic
from chunkmorph.operators.declare import CATALOGUE

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


def blocks(language, page):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def with_mosaic(folder):
    mosaic(300).save("mosaic.zarr")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks("python", page)], ids=lambda page: page.name
)
def test_python_examples_run(page, with_mosaic):
    names = {}
    exec("\n".join(blocks("python", page)), names)
    assert "cm" in names


def test_the_workflow_and_the_config_run(cli, with_mosaic):
    workflow, *_, config = blocks("yaml", TOP / "docs/workflows.md")
    Path("flow.yaml").write_text(workflow)
    Path("config.yaml").write_text(config)
    assert cli("run", "flow.yaml", "--config", "config.yaml")[0] == 0


def test_every_operator_is_listed():
    listed = re.findall(r"`(\w+)`", (TOP / "docs/operators.md").read_text(encoding="utf-8"))
    assert CATALOGUE.keys() - set(listed) == set()

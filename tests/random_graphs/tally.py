"""Counts what graphs have tried, which shows whether a run without failures means much."""

import textwrap
from collections import Counter

from tests.random_graphs.inputs import Input
from tests.random_graphs.pixels import LARGE, missing
from tests.random_graphs.steps import Call, Channel, Comparison, Slice, in_order

_LISTED_GROUPS = (
    "operators",
    "input formats",
    "output formats",
    "pixel types",
    "axes",
    "features",
    "refused",
)


class Tally(Counter):
    """How often each thing was tried, by its group and its name. Tallies are added with `update`."""

    def group(self, group):
        """Return the counts of one group, by name."""
        return Counter({name: count for (of, name), count in self.items() if of == group})

    def share(self, group, name):
        """Return the share of the "calls" or the "outputs" that are "constant" or "unchanged"."""
        return self[group, name] / max(self[group, "all"], 1)

    @property
    def refusals_per_call(self):
        return self.group("refused").total() / max(self["calls", "all"], 1)

    def __str__(self):
        paragraphs = []
        for group in _LISTED_GROUPS:
            counts = [f"{name} {count}".replace(" ", "\0") for name, count in self.group(group).most_common()]
            lines = textwrap.fill(
                f"{group}: {', '.join(counts)}", 110, subsequent_indent="    ", break_on_hyphens=False
            )
            paragraphs.append(lines.replace("\0", " "))  # No line has ended inside an entry.
        paragraphs.append(
            f"Of {self['calls', 'all']} calls, {self.share('calls', 'constant'):.1%} gave a constant or "
            f"empty result, and {self.share('calls', 'unchanged'):.1%} changed nothing.\n"
            f"Of {self['outputs', 'all']} outputs, {self.share('outputs', 'constant'):.1%} were constant or "
            f"empty.\nA further {self.refusals_per_call:.1%} of calls were refused, eagerly and lazily alike."
        )
        return "\n\n".join(paragraphs)


def _features(graph, steps):
    """Return whether the graph has each feature."""
    uses = Counter(operand for step in steps for operand in step.operands)
    inputs = [step for step in steps if isinstance(step, Input)]
    index_items = [item for step in steps if isinstance(step, Slice) for item in step.index]
    strides = [item.step or 1 for item in index_items if isinstance(item, slice)]
    results = graph.outputs.values()
    options = graph.run_options | graph.storage_options
    return {
        "several inputs": len(inputs) > 1,
        "several outputs": len(results) > 1,
        "several workers": options["workers"] > 1,
        "shared step": any(count > 1 and not isinstance(step, Input) for step, count in uses.items()),
        "repeated call": any(isinstance(step, Call) and step not in graph.calls for step in steps),
        "call on several images": any(len(call.operands) > 1 for call in graph.calls),
        "output that is read on": any(step in uses for step in results),
        "output with nodata": any(not step.is_table and missing(step.eager).any() for step in results),
        "slice": bool(index_items),
        "strided slice": any(abs(stride) > 1 for stride in strides),
        "reversed slice": any(stride < 0 for stride in strides),
        "dropped axis": any(isinstance(item, int) for item in index_items),
        "channel pick": any(isinstance(step, Channel) for step in steps),
        "comparison": any(isinstance(step, Comparison) for step in steps),
        "large image": any(step.stored.size >= LARGE for step in inputs),
        "compute": bool(graph.computed),
        **{f"nodata as {kind}": True for step in inputs for kind in step.kinds_of_nodata},
        **{
            option: option in options for option in ("tile", "chunks", "shards", "compression", "ome_version")
        },
    }


def tally_of(graph):
    """Return what a graph has tried."""
    steps = in_order(graph.outputs.values())
    tally = Tally(("features", name) for name, is_there in _features(graph, steps).items() if is_there)
    tally.update(("refused", call.name) for call in graph.refusals)
    for step in steps:
        if isinstance(step, Input):
            tally.update([("input formats", step.format.name), ("axes", step.axes)])
            tally["pixel types", step.stored.dtype.name] += 1
    for call in graph.calls:
        tally.update([("operators", call.name), ("calls", "all")])
        tally["calls", "constant"] += call.is_constant
        tally["calls", "unchanged"] += call.is_unchanged and not call.is_constant
    for name, step in graph.outputs.items():
        tally.update([("output formats", name[name.index(".") :]), ("outputs", "all")])
        tally["outputs", "constant"] += step.is_constant
    return tally

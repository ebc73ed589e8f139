"""Every operator with its oracle and the arguments to try. A new operator gets one row here."""

from dataclasses import dataclass

from hypothesis import strategies as st

from tests.oracles import core
from tests.oracles.shapes import Shape
from tests.strategies import cell_modes, connectivities, dtypes, footprints, images, modes, shapes


class Row:
    """`types` has a letter for each image, and images with the same letter have the same type.

    A parameter is a strategy, or a function from the number of axes to one.
    """

    def __init__(self, oracle, types="a", ndims=(2, 3, 2, 1), **parameters):
        self.oracle, self.types, self.ndims, self.parameters = oracle, types, ndims, parameters


@dataclass
class Case:
    images: list
    parameters: dict

    @property
    def arguments(self):
        """The parameters as the product takes them."""
        return {name: v.footprint() if isinstance(v, Shape) else v for name, v in self.parameters.items()}


@st.composite
def cases(draw, row):
    ndim = draw(st.sampled_from(row.ndims))
    shape, types = draw(shapes(ndim)), {letter: draw(dtypes) for letter in dict.fromkeys(row.types)}
    parameters = {name: draw(each(ndim) if callable(each) else each) for name, each in row.parameters.items()}
    return Case([draw(images(shape, types[letter])) for letter in row.types], parameters)


def one_of(*values):
    return st.sampled_from(values)


FLAT = {"footprint": footprints, "mode": modes, "cval": one_of(0, 1)}
BY_BUILD = {"footprint": footprints, "connectivity": connectivities}

ROWS = [
    Row(core.erosion, **FLAT),
    Row(core.dilation, **FLAT),
    Row(core.opening, **FLAT),
    Row(core.closing, **FLAT),
    Row(core.reconstruction, "aa", method=one_of("dilation", "erosion"), connectivity=connectivities),
    Row(core.opening_by_reconstruction, **BY_BUILD),
    Row(core.closing_by_reconstruction, **BY_BUILD),
    Row(core.cells_erosion, footprint=footprints, mode=cell_modes),
    Row(core.cells_build, "ab", connectivity=connectivities),
    Row(core.cells_extract, "ab", connectivity=connectivities),
    Row(core.cells_opening_by_build, **BY_BUILD),
    Row(core.threshold, low=one_of(None, -(2**70), -1.5, 0, 1, 1.5), high=one_of(None, 2, 2.5, 2**63, 1e300)),
    Row(core.invert),
    Row(core.minimum, "aa"),
    Row(core.maximum, "aa"),
    Row(core.add, "aa"),
    Row(core.subtract, "aa"),
    Row(core.where, "abb"),
    Row(core.astype, dtype=dtypes),
    Row(core.quantize, step=one_of(1, 2, 16, 128, 256, 2**65)),
]
TABLE = {row.oracle.__name__: row for row in ROWS}

"""The lazy image."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from chunkmorph.api.elementwise import (
    bitwise_node,
    constant_node,
    image_comparison_node,
    number_comparison_node,
)
from chunkmorph.api.grids import check_same_grid
from chunkmorph.api.lazy import Lazy, tokenized
from chunkmorph.api.options import PixelSize, RealNumber, Sizes, WholeNumber, with_shared_options
from chunkmorph.core.axes import SPATIAL
from chunkmorph.core.errors import RefusedError, warn
from chunkmorph.core.patch import Patch
from chunkmorph.core.pixel_types import Array, DType, as_number, promote_for
from chunkmorph.core.units import format_bytes, format_shape
from chunkmorph.engine.graph.eager import evaluate
from chunkmorph.engine.graph.nodes import ImageNode, topological_order
from chunkmorph.engine.patterns.reading import read_node
from chunkmorph.engine.patterns.regrid.slicing import Slice
from chunkmorph.engine.runtime.execution import compute
from chunkmorph.engine.runtime.executors.resources import memory_limit
from chunkmorph.engine.runtime.settings import Settings
from chunkmorph.io.formats.arrays import axes_beside, open_array
from chunkmorph.io.formats.overrides import with_overrides
from chunkmorph.io.storage.locations import PathLike

if TYPE_CHECKING:
    from chunkmorph.display.colours import Picture

_MOST_STEPS_SHOWN = 12


class Image(Lazy):
    """An image whose pixels are computed only when they are asked for.

    Get one from `imread` or `asimage`, and pass it to operators, which return further lazy images. Call
    `save` to write a result of any size, or `compute` for one that fits in memory.

    Comparisons (`<`, `<=`, `==`, `!=`, `>=`, `>`), the bitwise operators (`&`, `|`, `^`, `~`) and indexing by
    whole numbers, slices and `...` are lazy too. A slice is a new image, with a border of its own.

    See Also
    --------
    imread : Opens a stored image.
    asimage : Wraps a NumPy, Zarr or Dask array.

    Examples
    --------
    >>> import chunkmorph as cm
    >>> image = cm.asimage([[1, 5, 9], [7, 3, 8]])
    >>> bright = (image > 4)[:, 1:]
    >>> bright.shape
    (2, 2)
    >>> bright.compute()
    array([[ True,  True],
           [False,  True]])
    """

    __array_priority__ = 100  # This makes NumPy leave `array < image` to us, so that it stays lazy.

    _node: ImageNode
    _open_coarsest: Callable[[], "Image"] | None = None
    """If the image comes straight from `imread`, this opens the coarsest level of the same file."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis, in pixels."""
        return self._node.header.shape

    @property
    def ndim(self) -> int:
        """The number of axes, including any of time and channels."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of values in the image, which is the product of `shape`."""
        return math.prod(self.shape)

    @property
    def dtype(self) -> DType:
        """The NumPy type of the pixels."""
        return self._node.header.dtype

    @property
    def axes(self) -> str:
        """The name of each axis, as one of the letters in "tczyx": time, channel, and the spatial axes."""
        return self._node.header.axes

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The size of a pixel along each spatial axis, or None if it is not known."""
        return tuple(ruler.step for ruler in self._node.header.spatial_rulers) or None

    @property
    def units(self) -> tuple[str | None, ...] | None:
        """The unit of `spacing` and `origin` along each spatial axis, such as "micrometer"."""
        return tuple(ruler.unit for ruler in self._node.header.spatial_rulers) or None

    @property
    def origin(self) -> tuple[float, ...] | None:
        """The position of the first pixel's centre along each spatial axis, or None without a spacing."""
        header = self._node.header
        if not header.spatial_rulers:
            return None
        return tuple(header.origins.get(axis, 0.0) for axis in header.axes if axis in SPATIAL)

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The names of the channels, or None if they have no names."""
        return tuple(channel.name for channel in self._node.header.channels) or None

    @property
    def nodata(self) -> float | None:
        """The value that marks a missing pixel: the declared one, else NaN in a float image, else None."""
        return self._node.header.nodata

    @overload
    def compute(
        self,
        *,
        tile: Sizes = None,
        workers: WholeNumber | None = None,
        memory: RealNumber | str | None = None,
        client: Any = None,
        scratch: PathLike | None = None,
        progress: bool = False,
        masked: Literal[True],
    ) -> "np.ma.MaskedArray[Any, DType]": ...  # Quoted, or NumPy would import its masked arrays now.

    @overload
    def compute(
        self,
        *,
        tile: Sizes = None,
        workers: WholeNumber | None = None,
        memory: RealNumber | str | None = None,
        client: Any = None,
        scratch: PathLike | None = None,
        progress: bool = False,
        masked: bool = False,
    ) -> Array: ...

    @with_shared_options
    def compute(
        self,
        *,
        tile: Sizes = None,
        workers: WholeNumber | None = None,
        memory: RealNumber | str | None = None,
        client: Any = None,
        scratch: PathLike | None = None,
        progress: bool = False,
        masked: bool = False,
    ) -> Array:
        """Compute the image tile by tile, and return it. The result itself is outside the memory budget.

        Parameters
        ----------
        masked : bool, default False
            Return a masked array, in which the missing pixels are masked.

        Returns
        -------
        pixels : ndarray or MaskedArray
            A new array with the image's shape and type.

        See Also
        --------
        Image.save : Writes an image of any size to a file.
        Image.to_dask : Gives a lazy Dask array instead.

        Examples
        --------
        >>> import chunkmorph as cm
        >>> image = cm.dilation(cm.asimage([1, 4, -1, 2, 0], nodata=-1))
        >>> image.compute(tile=2)
        array([ 4,  4, -1,  2,  2])
        >>> print(image.compute(masked=True))
        [4 4 -- 2 2]
        """
        settings = Settings(tile, workers, memory, client, scratch, progress)
        nbytes = self._node.header.nbytes
        if nbytes > memory_limit():
            raise RefusedError(
                f"the result takes {format_bytes(nbytes)}, which is more than this machine's memory. "
                "Save it, or compute a slice."
            )
        patch: Patch = compute(self._node, settings)
        return patch.as_masked() if masked else patch.values

    def _compute_eagerly(self) -> Array:
        patch: Patch = evaluate(self._node)
        return patch.as_masked() if self._node.header.masked else patch.values

    @with_shared_options
    def to_dask(self, *, tile: Sizes = None, scratch: PathLike | None = None) -> Any:
        """Return the image as a lazy Dask array, with a block for each tile.

        The passes that global operators need run inside the array's first task, on that machine's threads.
        Their scratch data is deleted when the array is garbage-collected.

        Returns
        -------
        array : dask.array.Array
            The image's pixels. The array has no mask, so only `nodata` can tell which pixels are missing.

        See Also
        --------
        asimage : Makes a lazy image of a Dask array.
        Image.compute : Gives a NumPy array instead.

        Examples
        --------
        >>> import chunkmorph as cm
        >>> int(cm.dilation(cm.asimage([0, 0, 1, 0, 0])).to_dask(tile=2).sum().compute())
        3
        """
        from chunkmorph.api.dask_array import to_dask

        return to_dask(self._node, Settings(tile=tile, scratch=scratch))

    def __getitem__(self, index: Any) -> "Image":
        """Return a lazy slice. The index may hold whole numbers, slices and `...`, as in NumPy."""
        operation = Slice.from_index(index, self.shape)
        node = operation.node_for(self._node)
        if node is self._node:
            return self
        return tokenized(Image(node), "slice", image=self, index=operation.selections)

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise RefusedError("an image is neither true nor false. Combine images with &, | and ~.")

    def __lt__(self, other: Any) -> "Image":
        return self._compare(np.less, other)

    def __le__(self, other: Any) -> "Image":
        return self._compare(np.less_equal, other)

    def __gt__(self, other: Any) -> "Image":
        return self._compare(np.greater, other)

    def __ge__(self, other: Any) -> "Image":
        return self._compare(np.greater_equal, other)

    def __eq__(self, other: Any) -> "Image":  # type: ignore[override]
        return self._compare(np.equal, other) if _is_number_or_array(other) else NotImplemented

    def __ne__(self, other: Any) -> "Image":  # type: ignore[override]
        return self._compare(np.not_equal, other) if _is_number_or_array(other) else NotImplemented

    def __and__(self, other: Any) -> "Image":
        return self._bitwise(np.bitwise_and, other)

    def __or__(self, other: Any) -> "Image":
        return self._bitwise(np.bitwise_or, other)

    def __xor__(self, other: Any) -> "Image":
        return self._bitwise(np.bitwise_xor, other)

    __rand__ = __and__
    __ror__ = __or__
    __rxor__ = __xor__

    def __invert__(self) -> "Image":
        return tokenized(Image(bitwise_node(np.invert, [self._node])), "invert", image=self)

    def _on_same_grid(self, other: Any) -> "Image":
        """Return an array or an image as an image that can be combined with this one, pixel by pixel."""
        image = other if isinstance(other, Image) else asimage(other, axes=axes_beside(other, self.axes))
        check_same_grid({"one image": self._node, "the other": image._node})
        return image

    def _compare(self, relation: np.ufunc, other: Any) -> "Image":
        number = as_number(other)
        if number is not None:
            node = number_comparison_node(relation, self._node, number)
            return tokenized(Image(node), relation.__name__, image=self, other=number)
        image = self._on_same_grid(other)
        node = image_comparison_node(relation, self._node, image._node)
        return tokenized(Image(node), relation.__name__, image=self, other=image)

    def _bitwise(self, function: np.ufunc, other: Any) -> "Image":
        number = as_number(other)
        if number is None:
            image = self._on_same_grid(other)
        else:
            image = Image(constant_node(self._node.header, number, promote_for(self.dtype, number)))
        node = bitwise_node(function, [self._node, image._node])
        return tokenized(Image(node), function.__name__, image=self, other=image)

    def _summary(self) -> dict[str, str]:
        """Return the facts by which the image shows itself, none of which takes a pixel to know."""
        summary = {
            "shape": format_shape(self.shape),
            "axes": self.axes,
            "type": str(self.dtype),
            "size": format_bytes(self._node.header.nbytes),
        }
        if self.spacing:
            summary["spacing"] = ", ".join(f"{length:g}" for length in self.spacing)
        steps = [node.operation.name for node in topological_order([self._node]) if node.image_inputs]
        if len(steps) > _MOST_STEPS_SHOWN:
            steps = ["...", *steps[-_MOST_STEPS_SHOWN:]]
        if steps:
            summary["steps"] = ", ".join(steps)
        return summary

    def _thumbnails(self) -> dict[str, "Picture"]:
        """Return those pictures of the image that can be had cheaply, by what each shows."""
        from chunkmorph.api.thumbnails import thumbnails

        open_coarsest = self._open_coarsest or (lambda: self)
        return thumbnails(self._node, lambda: open_coarsest()._node)

    def __repr__(self) -> str:
        facts = "; ".join(f"{name}: {value}" for name, value in self._summary().items())
        return f"<chunkmorph.Image {facts}>"

    def _repr_html_(self) -> str:
        from chunkmorph.api.notebook import as_html

        return as_html(self._node, self._summary(), self._thumbnails())


def _is_number_or_array(value: Any) -> bool:
    return as_number(value) is not None or hasattr(value, "shape")


@with_shared_options
def asimage(
    array: Any,
    axes: str | None = None,
    *,
    spacing: PixelSize = None,
    nodata: RealNumber | None = None,
) -> Image:
    """Return a lazy image of an array, which is neither copied nor changed.

    Operators compute at once when all their images are NumPy arrays. Wrap an array with this to work on it
    tile by tile, to save it, or to give it a pixel size.

    Parameters
    ----------
    array : array_like
        A NumPy, Zarr or Dask array, a nested list, or anything with `shape`, `dtype` and slicing. The masked
        pixels of a masked array are missing pixels. An xarray `DataArray` brings its coordinates, its grid
        mapping, and any nodata value and scale that are still in its attributes. A lazy image is returned as
        it is.
    axes : str, optional
        The name of each axis, as one of the letters in "tczyx": time, channel, and the spatial axes. By
        default they follow from the names in a Zarr or xarray array, or else are "x", "yx" or "zyx".

    Returns
    -------
    image : Image
        The lazy image. It reads from `array` whenever it is computed.

    See Also
    --------
    imread : Opens an image that is stored in a file.

    Examples
    --------
    >>> import chunkmorph as cm, numpy as np
    >>> image = cm.asimage(np.zeros((4, 6, 3), np.uint8), "yxc", spacing="0.5um")
    >>> image.axes, image.spacing, image.units
    ('yxc', (0.5, 0.5), ('micrometer', 'micrometer'))
    """
    if not isinstance(array, Image):
        source = open_array(array, axes)
        for warning in source.warnings:
            warn(f"the array: {warning}")
        return Image(read_node(with_overrides(source, spacing, nodata)))
    header = array._node.header
    if axes not in (None, header.axes) or nodata is not None or header.with_spacing(spacing) != header:
        raise RefusedError(
            f"the image has axes {array.axes!r}, spacing {array.spacing} and nodata {array.nodata}. "
            "Set these where it is opened."
        )
    return array

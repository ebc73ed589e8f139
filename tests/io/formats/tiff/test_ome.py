"""OME-TIFF in several files, with companion files, and with Modulo axes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import chunkmorph as cm
from chunkmorph.engine.graph.nodes import sources
from tests.io.helpers import assert_reads
from tests.servers import flaky, free_port

pytestmark = pytest.mark.usefixtures("folder")


def ome_xml(body, uuid=None):
    identity = f' UUID="urn:uuid:{uuid}"' if uuid else ""
    return f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"{identity}>{body}</OME>'


def image_xml(content, z=3, c=2, name="", size=0.5):
    shape = f'DimensionOrder="XYZCT" SizeX="34" SizeY="21" SizeZ="{z}" SizeC="{c}" SizeT="1"'
    sizes = f'PhysicalSizeX="{size}" PhysicalSizeY="{size}"'
    return f'<Image Name="{name}"><Pixels Type="uint16" {shape} {sizes}>{content}</Pixels></Image>'


def planes_in(member, channel=0):
    uuid = f'<UUID FileName="{member}.ome.tif">urn:uuid:{member}</UUID>'
    return f'<TiffData FirstC="{channel}" IFD="0" PlaneCount="3">{uuid}</TiffData>'


def write_member(name, planes, xml, **options):
    tifffile.imwrite(
        f"{name}.ome.tif", planes, description=xml, metadata=None, photometric="minisblack", **options
    )


def pointer_to(name, uuid):
    return f'<BinaryOnly MetadataFile="{name}" UUID="urn:uuid:{uuid}"/>'


TWO_CHANNELS = image_xml(
    '<Channel Name="DAPI"/><Channel Name="GFP"/>' + planes_in("a", 0) + planes_in("b", 1)
)


def write_set(layout, stack):
    """Write a channel into each of two files, with the XML in both, in the first, or in a companion."""
    bodies = {
        "both": [TWO_CHANNELS] * 2,
        "master": [TWO_CHANNELS, pointer_to("a.ome.tif", "a")],
        "companion": [pointer_to("set.companion.ome", "set")] * 2,
    }
    write_member("a", stack[0], ome_xml(bodies[layout][0], "a"))
    write_member("b", stack[1], ome_xml(bodies[layout][1], "b"), compression="zlib", byteorder=">")
    if layout == "companion":
        Path("set.companion.ome").write_text(ome_xml(TWO_CHANNELS, "set"))
    return sorted(path.name for path in Path().iterdir())


def assert_is_whole_set(path, stack):
    image = cm.imread(path)
    assert_reads(image, stack, "czyx")
    assert (image.channels, image.spacing[1:]) == (("DAPI", "GFP"), (0.5, 0.5))
    (source,) = sources([image._node])
    return sorted(location.name for location in source.locations)


def test_a_set_is_read_as_tifffile_reads_it(stack):
    write_set("both", stack)
    write_member("b", stack[1], ome_xml(TWO_CHANNELS, "b"))
    assert_is_whole_set("b.ome.tif", tifffile.imread("b.ome.tif"))


@pytest.mark.parametrize("layout", ["both", "master", "companion"])
@pytest.mark.parametrize("renaming", [{}, {"a": "x", "b": "y", "set": "z"}, {"a": "b", "b": "a"}], ids=str)
def test_any_file_opens_the_whole_set_whatever_the_names(layout, renaming, stack):
    names = write_set(layout, stack)
    Path("moved").mkdir()
    for name in names:
        stem, _, suffix = name.partition(".")
        Path(name).rename(f"moved/{renaming.get(stem, stem)}.{suffix}")
    paths = sorted(Path("moved").iterdir())
    for path in paths:
        assert assert_is_whole_set(path, stack) == [path.name for path in paths]


def test_a_set_is_read_from_a_server(stack):
    names = write_set("companion", stack)
    port = free_port()
    with flaky(port, Path.cwd()):
        for name in names:
            assert assert_is_whole_set(f"http://127.0.0.1:{port}/{name}", stack) == names


def test_a_set_is_read_from_an_archive(stack):
    names = write_set("master", stack)
    Path("set").mkdir()
    for name in names:
        Path(name).rename(f"set/{name}")
    shutil.make_archive("set", "zip", "set")
    assert_is_whole_set("set.zip/b.ome.tif", stack)


def test_files_that_all_have_the_xml_of_the_first_go_by_their_names(stack):
    for name, planes in zip("ab", stack, strict=True):
        write_member(name, planes, ome_xml(TWO_CHANNELS, "a"))
    assert_is_whole_set("b.ome.tif", stack)
    with pytest.warns(cm.ChunkmorphWarning, match="another UUID"):
        assert_is_whole_set("a.ome.tif", stack)


@pytest.mark.parametrize("uuid", [None, "old", "other"])
def test_a_single_file_may_be_renamed(uuid, stack):
    write_member("new", stack[0], ome_xml(image_xml(planes_in("old"), c=1), uuid))
    assert_reads(cm.imread("new.ome.tif"), stack[0])


@pytest.mark.parametrize("layout", ["both", "master", "companion"])
@pytest.mark.parametrize("kept_bytes", [None, 3, 400])
def test_a_missing_or_damaged_member_is_named(layout, kept_bytes, stack):
    write_set(layout, stack)
    member = Path("b.ome.tif")
    content = member.read_bytes()
    member.unlink()
    if kept_bytes:
        member.write_bytes(content[:kept_bytes])
    with pytest.raises(cm.ChunkmorphError, match=r"b\.ome\.tif"):
        cm.imread("a.ome.tif")


@pytest.mark.parametrize("content", [None, "<OME", ome_xml("")])
def test_without_a_usable_companion_the_pages_are_read_with_a_warning(content, stack):
    write_set("companion", stack)
    companion = Path("set.companion.ome")
    companion.unlink()
    if content:
        companion.write_text(content)
    with pytest.warns(cm.ChunkmorphWarning, match=r"set\.companion\.ome"):
        assert_reads(cm.imread("b.ome.tif"), stack[1])


def test_each_position_opens_through_its_own_file(stack):
    images = [image_xml(planes_in(name), c=1, name=name, size=size) for name, size in (("a", 1), ("b", 2))]
    Path("set.companion.ome").write_text(ome_xml("".join(images), "set"))
    for name, planes in zip("ab", stack, strict=True):
        write_member(name, planes, ome_xml(pointer_to("set.companion.ome", "set"), name))
    with pytest.raises(cm.ChunkmorphError, match="a, b"):
        cm.imread("set.companion.ome")
    for path, series in (("b.ome.tif", None), ("a.ome.tif", "b"), ("set.companion.ome", 1)):
        image = cm.imread(path, series=series)
        assert_reads(image, stack[1])
        assert image.spacing[1:] == (2, 2)


def test_an_image_without_pixels_does_not_shift_the_metadata_of_others(stack):
    images = image_xml("<MetadataOnly/>", size=9) + image_xml("<TiffData/>", size=2)
    write_member("a", stack, ome_xml(images))
    assert cm.imread("a.ome.tif").spacing[1:] == (2, 2)


def test_the_origin_is_the_position_of_the_first_plane_wherever_that_is_listed(stack):
    planes = [
        f'<Plane TheZ="{z}" TheC="0" TheT="0" PositionX="{z + 1}" PositionXUnit="mm" PositionY="5"/>'
        for z in (1, 0)
    ]
    write_member("a", stack, ome_xml(image_xml("<TiffData/>" + "".join(planes))))
    assert cm.imread("a.ome.tif").origin == (0, 0, 1000)  # without a unit, a position is no length


def write_with_modulo(stack, along, kind, count, z, c):
    annotation = (
        '<StructuredAnnotations><XMLAnnotation ID="m" Namespace="openmicroscopy.org/omero/dimension/modulo">'
        f'<Value><Modulo><ModuloAlong{along} Type="{kind}" Start="0" Step="0.1" End="{(count - 1) / 10}"/>'
        "</Modulo></Value></XMLAnnotation></StructuredAnnotations>"
    )
    image = image_xml("<TiffData/>", z, c).replace("</Image>", '<AnnotationRef ID="m"/></Image>')
    write_member("a", stack, ome_xml(image + annotation))


def test_wavelengths_along_c_are_channels(stack):
    write_with_modulo(stack, "C", "lambda", 6, z=1, c=6)
    assert_reads(cm.imread("a.ome.tif"), stack.reshape(6, 21, 34), "cyx")


def test_angles_along_z_are_no_direction_in_space(stack):
    write_with_modulo(stack, "Z", "angle", 3, z=6, c=1)
    with pytest.warns(cm.ChunkmorphWarning, match="angle axis of length 3 is read as t.*axes"):
        assert_reads(cm.imread("a.ome.tif"), stack, "ztyx")
    assert_reads(cm.imread("a.ome.tif", axes="zcyx"), stack, "zcyx")


def test_lifetimes_stay_within_time_where_no_letter_is_free(rng):
    pixels = rng.integers(0, 256, (2, 3, 2, 2, 6, 8), np.uint8)
    tifffile.imwrite("a.ome.tif", pixels, metadata={"axes": "THCZYX"}, photometric="minisblack")
    assert_reads(cm.imread("a.ome.tif"), pixels.reshape(6, 2, 2, 6, 8), "tczyx")


@pytest.mark.parametrize("content", ["<TiffData/>", "<MetadataOnly/>", ""])
@pytest.mark.parametrize("metadata", [None, {}], ids=["alone", "beside tifffile's shape"])
def test_xml_that_was_written_as_a_description_gives_the_axes(content, metadata, stack):
    xml = ome_xml(image_xml(content))
    tifffile.imwrite("in.tif", stack, description=xml, metadata=metadata, photometric="minisblack")
    image = cm.imread("in.tif")
    assert_reads(image, stack, "czyx")
    assert image.spacing[1:] == (0.5, 0.5)


@pytest.mark.parametrize("copied", [image_xml("<TiffData/>"), image_xml("<TiffData/>", 1, 1), TWO_CHANNELS])
def test_xml_that_tifffile_copied_from_another_image_is_ignored(copied, stack):
    write_set("both", stack)
    result = stack[0] + 1
    tifffile.imwrite("result.tif", result, description=ome_xml(copied, "a"), photometric="minisblack")
    assert_reads(cm.imread("result.tif"), result, "zyx")

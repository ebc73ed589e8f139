"""The size of a pixel by the resolution tags, and by the tags of microscopes and slide scanners."""

import json
import struct
from pathlib import Path

import numpy as np
import openslide
import PIL.Image
import pytest
import tifffile

import chunkmorph as cm

pytestmark = pytest.mark.usefixtures("folder")


def write(tags=None, resolution=(64, 64), resolutionunit=2, shape=(16, 32), **options):
    extra = [(code, *value, True) for code, value in (tags or {}).items()]
    options |= {"resolution": resolution, "resolutionunit": resolutionunit, "photometric": "minisblack"}
    tifffile.imwrite("in.tif", np.ones(shape, "u1"), metadata=None, extratags=extra, **options)


def text(value):
    return "s", 0, value


def data(value):
    return "B", len(value), value


def micrometers(path="in.tif", **options):
    image = cm.imread(path, **options)
    assert image.units is None or set(image.units) == {"micrometer"}
    return image.spacing and pytest.approx(image.spacing)


@pytest.mark.parametrize(
    ("dots", "unit"),
    [(dpi, 2) for dpi in (1, 72, 72.009, 95.9866, 96, 96.012, 120, 144, 192)]
    + [(dots, 3) for dots in (1, 28, 28.3, 28.34, 28.35, 72 / 2.54, 37.79, 37.8, 38, 47.24, 56.69)],
)
def test_the_resolution_of_a_screen_is_no_pixel_size(dots, unit):
    write(resolution=(dots, dots), resolutionunit=unit)
    assert micrometers() is None


@pytest.mark.parametrize("dpi", [64, 100, 150, 300, 600, 2400])
def test_the_resolution_of_a_scanner_is_a_pixel_size(dpi):
    PIL.Image.new("L", (8, 8)).save("in.tif", dpi=(dpi, dpi))
    assert micrometers() == (25400 / dpi,) * 2


def test_the_resolution_of_a_photograph_is_no_pixel_size():
    PIL.Image.new("L", (8, 8)).save("in.tif", dpi=(300, 300), tiffinfo={34665: {37386: 50.0}})  # focal length
    assert micrometers() is None


def fluoview_header():
    header = np.zeros((), tifffile.TIFF.MM_HEADER)
    header["Dimensions"]["Size"] = 1
    header["Dimensions"][:2] = [(b"X", 32, 0, 0.25, b"\xb5m"), (b"Y", 16, 0, 0.5, b"\xb5m")]
    return header.tobytes()


def tvips_header():
    first, second = np.zeros((), tifffile.TIFF.TVIPS_HEADER_V1), np.zeros((), tifffile.TIFF.TVIPS_HEADER_V2)
    first["Version"], second["Magic"], second["PixelSizeX"], second["PixelSizeY"] = 2, 0xAAAAAAAA, 250, 500
    return first.tobytes() + second.tobytes()


def lsm_info():
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 50350412, info.nbytes
    for axis, length, size in (("X", 32, 0.25e-6), ("Y", 16, 0.5e-6), ("Z", 2, 3e-6)):
        info[f"Dimension{axis}"], info[f"VoxelSize{axis}"] = length, size
    info["DimensionChannels"] = info["DimensionTime"] = 1
    return info.tobytes()


def metaseries(state):
    entries = {"state": ("bool", state), "x": ("float", 0.25), "y": ("float", 0.5), "units": ("string", "um")}
    properties = "".join(
        f'<prop id="spatial-calibration-{name}" type="{kind}" value="{value}"/>'
        for name, (kind, value) in entries.items()
    )
    return {
        "software": "MetaSeries",
        "description": f"<MetaData><PlaneInfo>{properties}</PlaneInfo></MetaData>",
    }


def jeol(mode):
    optics = f"<ModeString>{mode}</ModeString><SelectorValue>20</SelectorValue>"
    system = f"<ImageFormingSystem>{optics}</ImageFormingSystem>"
    xml = f"<TemReporter><EosMode>eosTEM</EosMode>{system}</TemReporter>"
    return {
        "tags": {271: text("JEOL Ltd.")},
        "description": xml,
        "resolution": (2000, 1000),
        "resolutionunit": 3,
    }


SCANIMAGE = "SI.hRoiManager.imagingFovUm = [-4 -4;4 -4;4 4;-4 4]\nSI.hRoiManager.mroiEnable = false"
MAKERS = {
    "FEI": ({"tags": {34682: text("[Scan]\r\nPixelWidth=2.5e-007\r\nPixelHeight=5e-007\r\n")}}, (0.5, 0.25)),
    "FEI without a size": ({"tags": {34682: text("[User]\r\nUser=ann\r\n")}}, None),
    "Zeiss": (
        {"tags": {34118: text("0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 25.0 nm")}},
        (0.025,) * 2,
    ),
    "older Zeiss": ({"tags": {34118: text("0\r\n0\r\n0\r\n1.000000e-008\r\n")}}, (0.32, 0.32)),
    "Tescan": ({"tags": {50431: data(b"\xff\0PixelSizeX=250.0e-9\r\nPixelSizeY=500.0e-9\r\n")}}, (0.5, 0.25)),
    "Hitachi": ({"tags": {40092: data("[SemImageFile]\nPixelSize=12.5".encode("utf-16-le"))}}, (0.0125,) * 2),
    "JEOL": (jeol("MAG"), (0.5, 0.25)),
    "JEOL diffraction": (jeol("DIFF"), None),
    "Gatan": (
        {"tags": {65003: text("nm"), 65004: text("nm"), 65009: ("d", 1, 250), 65010: ("d", 1, 500)}},
        (0.5, 0.25),
    ),
    "FluoView": ({"tags": {34361: data(fluoview_header()), 34362: ("d", 8, [0] * 8)}}, (0.5, 0.25)),
    "MetaSeries": (metaseries("on"), (0.5, 0.25)),
    "MetaSeries uncalibrated": (metaseries("off"), None),
    "Micro-Manager": ({"tags": {51123: text(json.dumps({"PixelSizeUm": 0.65}))}}, (0.65, 0.65)),
    "Micro-Manager uncalibrated": ({"tags": {51123: text(json.dumps({"PixelSizeUm": 0}))}}, None),
    "ScanImage": ({"software": SCANIMAGE, "bigtiff": True}, (0.5, 0.25)),
    "TVIPS": ({"tags": {37706: data(tvips_header())}}, (0.5, 0.25)),
}


@pytest.mark.parametrize(("options", "spacing"), MAKERS.values(), ids=MAKERS)
def test_the_tags_of_a_maker_overrule_the_resolution(options, spacing):
    write(**options)
    assert micrometers() == spacing


def test_an_lsm_stack_has_its_voxel_size():
    with tifffile.TiffWriter("in.tif") as writer:
        for z in range(2):
            tags = [] if z else [(34412, *data(lsm_info()), True)]
            writer.write(np.ones((16, 32), "u1"), metadata=None, extratags=tags)
            writer.write(np.ones((4, 8), "u1"), metadata=None, subfiletype=1)
    assert micrometers() == (3, 0.5, 0.25)
    assert micrometers(series=1) is None


def append(content):
    """Add bytes to the end of in.tif, and return their offset."""
    with Path("in.tif").open("ab") as file:
        offset = file.tell()
        file.write(content)
    return offset


def test_an_olympus_image_has_its_pixel_size():
    write({33560: data(bytes(68))})
    offset = append(struct.pack("<10xhdd", -9, 250, 500).ljust(112, b"\0"))
    with tifffile.TiffFile("in.tif", mode="r+") as tiff:
        tiff.pages[0].tags[33560].overwrite(struct.pack("<4s54xHhhI", b"SIS0", 1, 1, 1, offset))
    assert tifffile.TiffFile("in.tif").sis_metadata["pixelsizex"] == pytest.approx(250e-9)
    assert micrometers() == (0.5, 0.25)


def test_a_metamorph_stack_has_its_pixel_size():
    write({33628: ("I", 4, [0] * 4), 33629: ("2I", 2, [0] * 4)}, resolution=(72, 72))
    append(bytes(16 * 32))  # the second plane follows the first
    values = append(struct.pack("<5I3s", 1, 4, 1, 2, 3, b"um\0"))
    contents = {
        33628: append(struct.pack("<8I", 3, 1, 4, values, 5, values + 8, 6, values + 16)),
        33629: append(struct.pack("<6I", 3, 1, 2451545, 0, 2451545, 0) * 2),
    }
    with tifffile.TiffFile("in.tif", is_stk=False) as tiff:
        entries = {code: tiff.pages[0].tags[code].offset for code in contents}
    with Path("in.tif").open("r+b") as file:
        for code, offset in contents.items():
            file.seek(entries[code] + 8)
            file.write(struct.pack("<I", offset))
    assert micrometers() == (3, 0.5, 0.25)


def test_damaged_tags_of_a_maker_give_a_warning():
    write(software="MetaSeries", description="<MetaData><PlaneInfo></MetaData>")
    with pytest.warns(cm.ChunkmorphWarning, match="MetaMorph metadata are damaged"):
        assert micrometers() is None


def write_slide(path, *pages):
    with tifffile.TiffWriter(path, bigtiff=True) as writer:
        for shape, options in pages:
            writer.write(np.ones((*shape, 3), "u1"), **{"tile": (16, 16), "metadata": None} | options)


def in_openslide(path):
    with openslide.OpenSlide(path) as slide:
        return tuple(float(slide.properties[f"openslide.mpp-{axis}"]) for axis in "yx")


def test_each_image_of_an_aperio_slide_has_its_own_pixel_size():
    description = "Aperio Image Library\n128x64|MPP = 0.25"
    write_slide(
        "in.svs",
        ((64, 128), {"description": description}),
        ((8, 16), {"description": description, "tile": None}),
        (
            (20, 20),
            {"description": "Aperio Image Library\nlabel 20x20|MPP = 0.25", "tile": None, "subfiletype": 1},
        ),
    )
    assert micrometers("in.svs") == in_openslide("in.svs")
    assert micrometers("in.svs", series="Thumbnail") == (2, 2)
    assert micrometers("in.svs", series="Label") is None


def test_a_philips_slide_has_the_pixel_size_of_openslide():
    spacing = '<Attribute Name="DICOM_PIXEL_SPACING">"{}" "{}"</Attribute>'
    levels = "".join(
        f'<DataObject ObjectType="PixelDataRepresentation">{spacing.format(*sizes)}</DataObject>'
        for sizes in ((0.0005, 0.00025), (0.001, 0.0005))
    )
    xml = (
        '<DataObject ObjectType="DPUfsImport"><Attribute Name="PIM_DP_SCANNED_IMAGES"><Array>'
        '<DataObject ObjectType="DPScannedImage"><Attribute Name="PIM_DP_IMAGE_TYPE">WSI</Attribute>'
        f'{spacing.format(0.00049, 0.00024)}<Attribute Name="PIIM_PIXEL_DATA_REPRESENTATION_SEQUENCE">'
        f"<Array>{levels}</Array></Attribute></DataObject></Array></Attribute></DataObject>"
    )
    write_slide(
        "in.tif",
        ((64, 128), {"description": xml, "software": "Philips DP v1.0"}),
        ((32, 64), {"subfiletype": 1}),
    )
    assert micrometers() == in_openslide("in.tif")


def test_a_ventana_slide_has_the_pixel_size_of_openslide():
    xmp = (700, *data(b'<iScan Magnification="40" ScanRes="0.2325"/>'), True)
    write_slide(
        "in.bif",
        ((20, 10), {"description": "Label Image", "extratags": [xmp]}),
        ((64, 128), {"description": "level=0 mag=40 quality=90"}),
    )
    assert micrometers("in.bif") == in_openslide("in.bif")
    assert micrometers("in.bif", series=1) is None  # the label, which tifffile's releases name differently


def test_a_leica_slide_opens_at_its_scan_with_the_pixel_size_of_its_view():
    images = "".join(
        f'<image name="{name}"><pixels sizeX="{x}" sizeY="{y}">'
        f'<dimension sizeX="{x}" sizeY="{y}" r="0" ifd="{ifd}"/>'
        f'</pixels><view sizeX="{x * step}" sizeY="{y * step}" offsetX="0" offsetY="0"/></image>'
        for ifd, (name, y, x, step) in enumerate([("first", 32, 16, 10000), ("second", 64, 128, 500)])
    )
    collection = f'<collection sizeX="160000" sizeY="320000">{images}</collection>'
    xml = f'<scn xmlns="http://www.leica-microsystems.com/scn/2010/10/01">{collection}</scn>'
    write_slide("in.scn", ((32, 16), {"description": xml}), ((64, 128), {}))
    assert micrometers("in.scn") == (0.5, 0.5)
    assert micrometers("in.scn", series=0) == (10, 10)

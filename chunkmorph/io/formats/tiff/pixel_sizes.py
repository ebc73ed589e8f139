"""Reads the size of a pixel from a TIFF's resolution tags, or from the tags of a microscope's maker."""

import math
import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import tifffile

from chunkmorph.core.header import Ruler, valid_rulers
from chunkmorph.core.lengths import LENGTH_UNITS, Quantity
from chunkmorph.io.formats.tiff import codes

_INCH = 2
_CENTIMETER = 3
_MICROMETERS_IN_RESOLUTION_UNIT = {_INCH: 25_400, _CENTIMETER: 10_000, 4: 1000, 5: 1}
# What programs write when they know no pixel size, and by how many dots per inch they may round it.
_SCREEN_DPI = {72: 0.13, 96: 0.13, 90: 0.03, 120: 0.03, 144: 0.03, 192: 0.03}
_SCREEN_DOTS_PER_CENTIMETER = (28, 37, 38)  # 72 and 96 dpi as whole numbers
_FINEST_PRINT_DPI = 600

_MAKE = 271
_XMP = 700
_EXIF = 34665
_HITACHI_COMMENT = 40092
_TESCAN = 50431
_MICRO_MANAGER = 51123
_GATAN_UNITS_AND_STEPS = {"x": (65003, 65009), "y": (65004, 65010), "z": (65005, 65011)}

_Steps = dict[str, tuple[Any, Any]]  # an amount and a unit by axis, as a file gives them


def resolution_steps(page: Any) -> dict[str, float]:
    """Return the size of a pixel along y and x, in the file's unit, as far as the resolution tags say."""
    sizes = {}
    for name, code in (("y", codes.Y_RESOLUTION), ("x", codes.X_RESOLUTION)):
        fraction = codes.tag_values(page, code)
        if len(fraction) == 2 and fraction[0] and fraction[1]:
            pixels, length = fraction
            sizes[name] = length / pixels
    return sizes


def is_screen_pixel(micrometers: float) -> bool:
    """Return whether a size is that of a screen's pixel, which says nothing about what an image shows."""
    dpi = 25_400 / micrometers
    is_whole_number = any(math.isclose(10_000 / micrometers, dots) for dots in _SCREEN_DOTS_PER_CENTIMETER)
    return is_whole_number or any(abs(dpi - screen) <= rounding for screen, rounding in _SCREEN_DPI.items())


def stated_rulers(page: Any) -> dict[str, Ruler]:
    """Return the rulers that the resolution tags give, in micrometres, whether or not they are meant."""
    micrometers = _MICROMETERS_IN_RESOLUTION_UNIT.get(page.resolutionunit)
    if micrometers is None:
        return {}
    return valid_rulers(**{name: (size * micrometers, "um") for name, size in resolution_steps(page).items()})


def _is_for_print(rulers: dict[str, Ruler]) -> bool:
    """Return whether the rulers are coarse enough to say only how large a picture is to be printed."""
    return any(25_400 / ruler.step < _FINEST_PRINT_DPI + 1 for ruler in rulers.values())


def resolution_rulers(page: Any) -> dict[str, Ruler]:
    """Return the rulers that the resolution tags give, unless those are a screen's or a camera's default.

    Values such as 300 dpi are kept, since a scanner means them. A camera cannot know the scale of a scene.
    """
    rulers = stated_rulers(page)
    is_one = page.resolutionunit in (_INCH, _CENTIMETER) and 1 in resolution_steps(page).values()
    if is_one or any(is_screen_pixel(ruler.step) for ruler in rulers.values()):
        return {}
    exif = page.tags.valueof(_EXIF) if _is_for_print(rulers) else None
    is_photograph = isinstance(exif, dict) and not {"FNumber", "FocalLength"}.isdisjoint(exif)
    return {} if is_photograph else rulers


def _square(size: Any, unit: str) -> _Steps:
    return {"y": (size, unit), "x": (size, unit)}


def _text(page: Any, code: int, encoding: str = "latin-1") -> str:
    value = page.tags.valueof(code, "")
    return value if isinstance(value, str) else bytes(value).decode(encoding, "replace")


def _number_after(label: str, text: str) -> float | None:
    """Return the number that follows a label and an equals sign. It may have a decimal comma."""
    found = re.search(rf"{label}\s*=\s*['\"]?(\d*[.,]?\d+(?:[eE][-+]?\d+)?)", text)
    return float(found[1].replace(",", ".")) if found else None


def _aperio(tiff: Any, series: Any) -> _Steps | None:
    page, slide = series.keyframe, tiff.pages.first
    if series.kind == "svs" and series.name in ("Label", "Macro"):
        return {}
    # A thumbnail repeats the description of the slide, with the slide's pixel size.
    is_copy = (
        page.is_svs and slide.is_svs and not re.search(r"^(label|macro)", page.description, re.MULTILINE)
    )
    model = slide if is_copy or series.kind == "svs" else page
    size = _number_after(r"\|\s*MPP", model.description)
    if size is None:
        return None
    return {
        "y": (size * (model.imagelength / page.imagelength), "um"),
        "x": (size * (model.imagewidth / page.imagewidth), "um"),
    }


def _leica(tiff: Any, series: Any) -> _Steps | None:
    if series.kind != "scn":
        return None
    page = series.keyframe
    for image in ElementTree.fromstring(tiff.pages.first.description).iterfind(".//{*}image"):
        view = image.find("{*}view")
        if view is not None and image.find(f".//{{*}}dimension[@ifd='{page.index}']") is not None:
            return {
                "y": (float(view.attrib["sizeY"]) / page.imagelength, "nm"),
                "x": (float(view.attrib["sizeX"]) / page.imagewidth, "nm"),
                "z": (view.get("spacingZ"), "nm"),
            }
    return {}


def _philips(tiff: Any, series: Any) -> _Steps | None:
    if not (series.keyframe.is_philips and series.keyframe.index == 0):
        return None
    root = ElementTree.fromstring(series.keyframe.description)
    spacing = "Attribute[@Name='DICOM_PIXEL_SPACING']"
    for image in root.iterfind(".//DataObject[@ObjectType='DPScannedImage']"):
        if image.findtext("Attribute[@Name='PIM_DP_IMAGE_TYPE']") == "WSI":
            # Without a spacing of its own, the image has that of its first level.
            text = image.findtext(spacing) or image.findtext(f".//{spacing}") or ""
            return {
                name: (size, "mm") for name, size in zip("yx", text.replace('"', " ").split(), strict=False)
            }
    return {}


def _ventana(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.description.startswith("level=0"):
        return None
    size = _number_after("ScanRes", _text(series.keyframe, _XMP) + _text(tiff.pages.first, _XMP))
    return None if size is None else _square(size, "um")


def _fei(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.is_fei:
        return None
    metadata = tiff.fei_metadata or {}
    scan = metadata.get("EScan", {}) | metadata.get("Scan", {})
    return {"y": (scan.get("PixelHeight", scan.get("PixelWidth")), "m"), "x": (scan.get("PixelWidth"), "m")}


def _zeiss_sem(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.is_sem:
        return None
    metadata = tiff.sem_metadata or {}
    if len(metadata.get("ap_image_pixel_size", ())) == 3:
        return _square(*metadata["ap_image_pixel_size"][1:])
    numbers = metadata.get("", ())
    if len(numbers) > 3 and isinstance(numbers[3], float):
        return _square(numbers[3] * 1024 / series.keyframe.imagewidth, "m")  # given for a width of 1024
    return _square(*metadata["ap_pixel_size"][1:]) if len(metadata.get("ap_pixel_size", ())) == 3 else {}


def _zeiss_lsm(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.is_lsm:
        return None
    metadata = tiff.lsm_metadata
    steps: _Steps = {name: (metadata.get(f"VoxelSize{name.upper()}"), "m") for name in "zyx"}
    return steps | {"t": (metadata.get("TimeIntervall"), "s")}


def _tescan(tiff: Any, series: Any) -> _Steps | None:
    if _TESCAN not in series.keyframe.tags:
        return None
    text = _text(series.keyframe, _TESCAN)
    return {name: (_number_after(f"PixelSize{name.upper()}", text), "m") for name in "yx"}


def _hitachi(tiff: Any, series: Any) -> _Steps | None:
    text = _text(series.keyframe, _HITACHI_COMMENT, "utf-16-le")
    is_hitachi = "[SemImageFile]" in text or "InstructName" in text
    return _square(_number_after(r"\bPixelSize", text), "nm") if is_hitachi else None


def _jeol(tiff: Any, series: Any) -> _Steps | None:
    page = series.keyframe
    if "<TemReporter" not in page.description or not _text(page, _MAKE).startswith("JEOL"):
        return None
    # The resolution tags describe the camera, so a diffraction pattern has no pixel size.
    optics = re.search(r"<ImageFormingSystem.*?</ImageFormingSystem>", page.description, re.DOTALL)
    settings = dict(re.findall(r"<(\w+)[^<>]*>([^<>]*)</", optics[0] if optics else ""))
    if settings.get("ModeString") != "MAG" or ">eosTEM<" not in page.description:
        return {}
    magnification = float(settings["SelectorValue"])
    return {name: (ruler.step / magnification, "um") for name, ruler in stated_rulers(page).items()}


def _gatan(tiff: Any, series: Any) -> _Steps | None:
    tags = series.keyframe.tags
    steps = {
        name: (tags.valueof(step), tags.valueof(unit))
        for name, (unit, step) in _GATAN_UNITS_AND_STEPS.items()
    }
    # Other makers use the same numbers for other things.
    return steps if isinstance(steps["x"][0], float) and isinstance(steps["x"][1], str) else None


def _tvips(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.is_tvips:
        return None
    return {name: ((tiff.tvips_metadata or {}).get(f"PixelSize{name.upper()}"), "nm") for name in "yx"}


def _olympus_sis(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.is_sis:
        return None
    sizes = {name: (tiff.sis_metadata or {}).get(f"pixelsize{name}") for name in "yx"}
    return {name: (size, "m") for name, size in sizes.items() if size != 1}  # 1 is the uncalibrated default


def _fluoview(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.is_fluoview:
        return None
    return {
        tifffile.TIFF.MM_DIMENSIONS.get(name.upper(), "Q").lower(): (step, unit)
        for name, _, _, step, unit in tiff.fluoview_metadata.get("Dimensions", ())
    }


def _metamorph(tiff: Any, series: Any) -> _Steps | None:
    if series.keyframe.is_metaseries:
        plane = tiff.metaseries_metadata.get("PlaneInfo", {})
        unit = plane.get("spatial-calibration-units") if plane.get("spatial-calibration-state") else None
        return {name: (plane.get(f"spatial-calibration-{name}"), unit) for name in "yx"}
    if not series.keyframe.is_stk:
        return None
    metadata = tiff.stk_metadata
    unit = metadata.get("CalibrationUnits") if metadata.get("SpatialCalibration", 1) else None
    steps: _Steps = {name: (metadata.get(f"{name.upper()}Calibration"), unit) for name in "yx"}
    return steps | {"z": (abs(metadata.get("ZDistance", [0])[0]), "um")}


def _micro_manager(tiff: Any, series: Any) -> _Steps | None:
    if not series.keyframe.is_micromanager:
        return None
    plane = series.keyframe.tags.valueof(_MICRO_MANAGER)
    summary = (
        (tiff.micromanager_metadata or {}).get("Summary", {}) if series.kind in ("mmstack", "ndtiff") else {}
    )
    size = plane.get("PixelSizeUm") if isinstance(plane, dict) else None
    return _square(size or summary.get("PixelSize_um"), "um") | {
        "z": (abs(float(summary.get("z-step_um") or 0)), "um"),
        "t": (summary.get("Interval_ms"), "ms"),
    }


def _scanimage(tiff: Any, series: Any) -> _Steps | None:
    page = series.keyframe
    if not page.software.startswith("SI."):
        return None
    settings = tifffile.matlabstr2py(page.software + "\n")  # one line alone is taken for a value
    z_step = settings.get("SI.hStackManager.actualStackZStepSize") or settings.get(
        "SI.hStackManager.stackZStepSize"
    )
    steps: _Steps = {"z": (abs(z_step or 0), "um")}
    corners = settings.get("SI.hRoiManager.imagingFovUm")
    if corners and not settings.get("SI.hRoiManager.mroiEnable"):  # several regions would share the page
        steps["x"] = math.dist(corners[0], corners[1]) / page.imagewidth, "um"
        steps["y"] = math.dist(corners[1], corners[2]) / page.imagelength, "um"
    return steps


# Each returns None for an image of another maker.
_MAKERS: dict[str, Callable[[Any, Any], _Steps | None]] = {
    "Aperio": _aperio,
    "Leica": _leica,
    "Philips": _philips,
    "Ventana": _ventana,
    "FEI": _fei,
    "Zeiss SEM": _zeiss_sem,
    "Zeiss LSM": _zeiss_lsm,
    "Tescan": _tescan,
    "Hitachi": _hitachi,
    "JEOL": _jeol,
    "TVIPS": _tvips,
    "Olympus": _olympus_sis,
    "FluoView": _fluoview,
    "MetaMorph": _metamorph,
    "Micro-Manager": _micro_manager,
    "ScanImage": _scanimage,
    "Gatan": _gatan,
}


def _in_micrometers(steps: _Steps) -> dict[str, Ruler]:
    """Return rulers for the steps that are lengths, in micrometres, and for a step in time."""
    rulers = {}
    for name, ruler in valid_rulers(**steps).items():
        if name in "zyx" and ruler.unit in LENGTH_UNITS:
            rulers[name] = Quantity(ruler.step, ruler.unit).to("micrometer"), "um"
        elif name == "t":
            rulers[name] = ruler.step, ruler.unit or "s"
    return valid_rulers(**{name: (f"{step:.15g}", unit) for name, (step, unit) in rulers.items()})


def read_rulers(series: Any) -> tuple[dict[str, Ruler], list[str]]:
    """Return the rulers that a maker's tags give a series, or else its resolution tags, and any warnings."""
    baseline = resolution_rulers(series.keyframe)
    for maker, read in _MAKERS.items():
        try:
            steps = read(series.keyframe.parent, series)
        except (ArithmeticError, AttributeError, LookupError, SyntaxError, TypeError, ValueError):
            return {}, [f"its {maker} metadata are damaged, so its pixel size is unknown. Give the spacing."]
        if steps is None:
            continue
        rulers = _in_micrometers(steps)
        for name, ruler in baseline.items():
            if name in rulers:
                # Where both agree, the tags stand, so that fingerprints do not change with the last digit.
                rulers[name] = (
                    ruler if math.isclose(ruler.step, rulers[name].step, rel_tol=1e-6) else rulers[name]
                )
            elif not _is_for_print(baseline) and maker != "JEOL":
                rulers[name] = ruler
        return rulers, []
    return baseline, []

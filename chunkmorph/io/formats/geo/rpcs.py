"""Reads rational polynomial coefficients from text: GDAL's metadata, and the files .RPB and _RPC.TXT."""

import re
from collections.abc import Mapping

from chunkmorph.core.georeference import Floats

RPC_COUNT = 92
_TERMS = 20
_UNKNOWN_ERROR = "-1"

# GDAL's names in the order of the TIFF tag, each with its name in an .RPB file.
_SCALARS = {
    "ERR_BIAS": "errBias",
    "ERR_RAND": "errRand",
    "LINE_OFF": "lineOffset",
    "SAMP_OFF": "sampOffset",
    "LAT_OFF": "latOffset",
    "LONG_OFF": "longOffset",
    "HEIGHT_OFF": "heightOffset",
    "LINE_SCALE": "lineScale",
    "SAMP_SCALE": "sampScale",
    "LAT_SCALE": "latScale",
    "LONG_SCALE": "longScale",
    "HEIGHT_SCALE": "heightScale",
}
_POLYNOMIALS = {
    "LINE_NUM_COEFF": "lineNumCoef",
    "LINE_DEN_COEFF": "lineDenCoef",
    "SAMP_NUM_COEFF": "sampNumCoef",
    "SAMP_DEN_COEFF": "sampDenCoef",
}


def rpcs_from_metadata(items: Mapping[str, str]) -> Floats:
    """Return the coefficients in GDAL's metadata, in TIFF's order. Raise ValueError if any are missing."""
    items = {"ERR_BIAS": _UNKNOWN_ERROR, "ERR_RAND": _UNKNOWN_ERROR, **items}
    words = [word for name in _SCALARS for word in items.get(name, "").split()[:1]]  # a unit may follow
    words += [word for name in _POLYNOMIALS for word in items.get(name, "").split()]
    if len(words) != RPC_COUNT:
        raise ValueError(f"it has {len(words)} of the {RPC_COUNT} numbers of an RPC model")
    return tuple(map(float, words))


def rpcs_from_rpb(text: str) -> Floats:
    """Return the coefficients in an .RPB file. Raise ValueError if any are missing."""
    given = {}
    for statement in text.lower().split(";"):
        before, _, value = statement.rpartition("=")
        if before.strip():
            given[before.split()[-1]] = re.sub("[(),]", " ", value)
    names = (_SCALARS | _POLYNOMIALS).items()
    return rpcs_from_metadata({name: given[own.lower()] for name, own in names if own.lower() in given})


def rpcs_from_txt(text: str) -> Floats:
    """Return the coefficients in an _RPC.TXT file. Raise ValueError if any are missing."""
    lines = (line.partition(":") for line in text.upper().splitlines())
    items = {name.strip(): value for name, _, value in lines}
    for name in _POLYNOMIALS:
        items[name] = " ".join(items.get(f"{name}_{term + 1}", "") for term in range(_TERMS))
    return rpcs_from_metadata(items)

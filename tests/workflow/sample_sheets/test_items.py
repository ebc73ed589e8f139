"""Sample sheets with extra columns, captions, ambiguous numbers and legacy code pages."""

from pathlib import Path

import numpy as np
import pytest

import chunkmorph as cm
from chunkmorph.workflow.batches import items_from_glob
from chunkmorph.workflow.sample_sheets import items_from_sample_sheet
from tests.support import entries

pytestmark = pytest.mark.usefixtures("folder")

CODE_PAGES = [("cp1252", "größe"), ("cp1251", "срез"), ("gbk", "切片"), ("shift_jis", "表示")]


def read(content, encoding=None):
    """Return the path and the params of each item of a sheet, which is given as text or as bytes."""
    Path("a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    defaults = {"radius": 1, "min_area": "5", "well": "A1"}
    items = items_from_sample_sheet(Path("a.csv"), ["image"], defaults, {}, encoding)
    return [(item.inputs.get("image"), item.params) for item in items]


@pytest.mark.parametrize(
    "text",
    [
        "sample,image,date,radius,notes,notes\ns1,a.tif,2024-01-02,2,x,y",
        "image,image_id,radius,radius (um)\na.tif,7,2,0.5",
        ",image,radius\n0,a.tif,2",
        "PK,image,radius\n1,a.tif,2",
        "image;Notes, if any, go here, please;radius\na.tif;x, y;2",
        "image|radius\na.tif|2",
        "Slides of May\n\nimage;radius\na.tif;2",
        "Slides of May,,\nimage,radius,\na.tif,2,",
        "SEP=:\nimage:radius\na.tif:2",
    ],
)
def test_extra_columns_and_captions_are_ignored_without_a_warning(text):
    assert read(text) == [("a.tif", {"radius": 2})]


@pytest.mark.parametrize(
    ("title", "name"),
    [("radus", "radius"), ("Min Area", "min_area"), ("minArea", "min_area"), ("nme", "name")],
)
def test_a_misspelt_column_is_refused(title, name):
    with pytest.raises(cm.ChunkmorphError, match=f"Did you mean '{name}'"):
        read(f"image,{title}\na.tif,2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("image,Radius (px)\na.tif,2", "If it stands for 'radius'"),
        ("image,dwell\na.tif,2", "If it stands for 'well'"),
        ("image,rad\na.tif,2", "If it stands for 'radius'"),
        ("image,sample name\na.tif,2", "If it stands for 'name'"),
        ("image,radius,radus\na.tif,,2", "If it stands for 'radius'"),
        ("file,radius\na.tif,2", "ignored: file. If one holds the paths, rename it to 'image'"),
        ("b.tif,3\nimage,radius\na.tif,2", "rows above the column names in line 2"),
    ],
)
def test_what_may_not_be_meant_as_extra_gives_a_warning(text, message):
    with pytest.warns(cm.ChunkmorphWarning, match=message):
        assert len(read(text)) == 1


def test_a_sheet_with_no_known_column_is_refused():
    with pytest.raises(cm.ChunkmorphError, match=r"unknown column 'file'\. Choose from: image"):
        read("file,size\na.tif,2")


def test_numbers_are_read_and_names_stay_as_typed():
    assert read("image;radius;min_area;well\n007;1,250;2,5;1E3") == [
        ("007", {"radius": 1.25, "min_area": 2.5, "well": "1E3"})
    ]


@pytest.mark.parametrize("text", ['image,radius\na.tif,"1,500"', "image;radius\na.tif;1.500"])
def test_a_separator_that_may_group_thousands_gives_a_warning(text):
    with pytest.warns(cm.ChunkmorphWarning, match=r"line 2: radius .* is read as 1\.5\."):
        assert read(text) == [("a.tif", {"radius": 1.5})]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.250,75", 1250.75),
        ("1,250.75", 1250.75),
        ("1\xa0250,75", 1250.75),
        ("1'250.75", 1250.75),
        ("1.250.000", 1250000),
        ("0.125", 0.125),
        ("\u22123,5", -3.5),
        ("\uff12", 2),
        ("1,5E-03", 0.0015),
        ("1,250,75", "1,250,75"),
        ("1,2,4", "1,2,4"),
        ("5\xb5m", "5\xb5m"),
    ],
)
def test_a_number_is_read_in_the_form_of_any_locale(text, value):
    assert read(f"image;radius\na.tif;{text}") == [("a.tif", {"radius": value})]


def test_a_separator_that_other_cells_contradict_is_refused():
    with pytest.raises(cm.ChunkmorphError, match=r"line 3: radius '1,200' is ambiguous.* 1200 or 1\.200"):
        read('image,radius\na.tif,0.5\nb.tif,"1,200"')


@pytest.mark.parametrize(("encoding", "word"), [*CODE_PAGES, ("UTF8", "срез"), ("utf-16", "切片")])
def test_a_named_encoding_is_used(encoding, word):
    assert read(f"image\n{word}.tif".encode(encoding), encoding) == [(f"{word}.tif", {})]


@pytest.mark.parametrize(("encoding", "word"), CODE_PAGES)
def test_a_code_page_is_never_assumed_in_silence(encoding, word):
    raw = f"image\r\n{word}.tif".encode(encoding)
    with pytest.warns(
        cm.ChunkmorphWarning, match="Windows-1252 is assumed, in which line 2 has .*--encoding"
    ):
        assert len(read(raw)) == 1


def test_a_byte_order_mark_is_dropped_under_a_named_encoding():
    assert read("image\né.tif".encode("utf-8-sig"), "utf-8") == [("é.tif", {})]


def test_utf8_that_is_read_as_a_code_page_gives_a_warning():
    with pytest.warns(cm.ChunkmorphWarning, match="looks like UTF-8"):
        assert read("image\né.tif", "cp1252") == [("Ã©.tif", {})]


@pytest.mark.parametrize(
    ("raw", "encoding", "message"),
    [
        (b"image\na.tif", "klingon", "--encoding 'klingon' is not known"),
        (b"image\na.tif", "hex", "--encoding 'hex' is not known"),
        (b"image\na.tif", "", "--encoding '' is not known"),
        (b"image\nab.tif", "utf-16", "this is not utf-16 text"),
        ("image\né.tif".encode("cp1252"), "utf-8", "line 2: this is not utf-8 text"),
        ("image\né.tif".encode("utf-8-sig"), "cp1252", "this is UTF-8 text, and not cp1252"),
        ("image\né.tif".encode("utf-16"), "gbk", "this is UTF-16 text, and not gbk"),
        ("image\n、.tif".encode("shift_jis"), None, "line 2: this is not UTF-8 or Windows-1252 .*--encoding"),
        ("image\né.tif".encode("utf-16")[:-1], None, "line 2: this is not UTF-16"),
        ("image\ngröße.tif\n".encode() + b"\xe9.tif", None, "line 3: this is not UTF-8 text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", None, "Save it as CSV"),
    ],
)
def test_a_wrong_encoding_is_refused(raw, encoding, message):
    with pytest.raises(cm.ChunkmorphError, match=message):
        read(raw, encoding)


def test_the_batch_command_takes_an_encoding(cli):
    np.save("срез.npy", np.zeros((4, 4), np.uint8))
    Path("w.yaml").write_text("inputs: {image: }\noutputs: {image: a.zarr}")
    Path("a.csv").write_bytes("image;врач\nсрез.npy;1".encode("cp1251"))  # noqa: RUF001
    words = ("batch", "w.yaml", "--out-dir", "out", "--encoding", "cp1251")
    assert cli(*words, "--csv", "a.csv")[0] == 0
    assert entries(Path("out")) == ["срез"]
    assert "--encoding is for the table" in cli(*words, "--input", "image=*.npy")[2]


def test_a_local_pattern_may_start_with_http():
    Path("http_logs").mkdir()
    Path("http_logs/a.tif").touch()
    (item,) = items_from_glob({"image": "http_logs/*.tif"}, "out")
    assert item.inputs == {"image": "http_logs/a.tif"}


def test_a_table_of_another_kind_is_refused_before_its_rows_are_read():
    with pytest.raises(cm.ChunkmorphError, match="unknown column 'label'"):
        read("label,area\n" + "1,2\n" * 100 + '"never parsed')


def test_a_sheet_may_have_a_column_for_every_gene():
    titles = "".join(f",G{number}" for number in range(20_000))
    assert read(f"image{titles}\na.tif" + f",{'1' * 60}" * 20_000) == [("a.tif", {})]


def test_a_quoted_field_may_span_lines():
    text = "image,well\r\n" + "".join(f'{number}.tif,"A\r\n{number}"\r\n' for number in range(30))
    assert read(text) == [(f"{number}.tif", {"well": f"A\n{number}"}) for number in range(30)]


def test_a_long_name_of_wide_characters_fits_a_file_system():
    Path("a.csv").write_text("name,image\n" + "".join(f"{'🔬' * 80},{n}.tif\n" for n in "ab"), "utf-8")
    items = items_from_sample_sheet(Path("a.csv"), ["image"], {}, {})
    assert [len(item.name.encode()) for item in items] == [253, 253]
    Path("a.csv").write_text(f"name,image\n{'🔬' * 63}abc,a.tif\n", "utf-8")
    assert items_from_sample_sheet(Path("a.csv"), ["image"], {}, {})[0].name == "🔬" * 63 + "abc"

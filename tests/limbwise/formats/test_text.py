import bz2
import gzip
import io
import lzma
import re
import zipfile

import pytest

from limbwise import limits
from limbwise.errors import InputError
from limbwise.formats.text import FreeFormat, parse_number, read_table, read_text
from tests.limbwise.formats.samples import SAMPLES, contents


def zipped(content, names=("inside.txt", "__MACOSX/._inside.txt")):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as folder:
        for name in names:
            folder.writestr(name, content)
    return archive.getvalue()


PACKINGS = {"xz": lzma.compress, "gz": gzip.compress, "bz2": bz2.compress, "zip": zipped}
WAYS_TO_SAVE = {
    **{name: lambda text, pack=pack: pack(text.encode()) for name, pack in PACKINGS.items()},
    **{
        encoding: lambda text, encoding=encoding: f"Mesures d'été\n{text}".encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")
    },
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "trailing blanks": lambda text: text.replace("\n", "  \n"),
    "no last line end": str.rstrip,
    "dos end mark": lambda text: text + "\x1a",
    "code fence": lambda text: f"```text\n{text}```\n",
    "capitals": str.upper,
    "small letters": str.lower,
    "fortran exponents": lambda text: re.sub(r"E(?=[+-])", "D", text),
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_format_reads_the_same_however_it_is_saved(saved, kind, way):
    read, text = SAMPLES[kind]
    assert contents(read(saved(WAYS_TO_SAVE[way](text), "other.dat"))) == contents(read(saved(text)))


@pytest.mark.parametrize("separator, mark", [("\t", "."), (",", "."), (";", ","), ("\t", ","), (" ", ",")])
@pytest.mark.parametrize("kind", ["atm", "prf", "ils", "fov", "spc", "solar"])
def test_free_formats_take_any_separator_and_decimal_commas(saved, kind, separator, mark):
    read, text = SAMPLES[kind]
    rows = [
        row if row.startswith("!") else separator.join(row.replace(".", mark).split()) + separator
        for row in text.splitlines()
    ]
    assert contents(read(saved("\n".join(rows), "other"))) == contents(read(saved(text)))


@pytest.mark.parametrize("kind", SAMPLES)
def test_missing_and_empty_files_and_folders_are_named(tmp_path, saved, kind):
    for path, cause in [(tmp_path / "absent", "no such file"), (tmp_path, "folder"), (saved(""), "")]:
        with pytest.raises(InputError, match=f"^{re.escape(str(path))}.*{cause}"):
            SAMPLES[kind][0](path)


def test_text_keeps_its_accents(saved):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252"):
        assert read_text(saved("title = 'µ été'\r\n".encode(encoding))) == "title = 'µ été'\n"


@pytest.mark.parametrize("packing", PACKINGS)
def test_cut_and_oversized_archives_are_refused(saved, monkeypatch, packing):
    content = PACKINGS[packing](b"0" * 5000)
    with pytest.raises(InputError, match="damaged or cut short"):
        read_text(saved(content[:-12]))
    monkeypatch.setitem(limits.LIMITS, "decompressed size", 4999)
    with pytest.raises(InputError, match="limit on decompressed size"):
        read_text(saved(content))


@pytest.mark.parametrize(
    "content, cause",
    [
        (zipped(b"1", ["a", "b"]), "holds 2 files"),
        (zipped(b"1", ["[Content_Types].xml"]), "spreadsheet"),
        (b"some words\nand\x00\x01 more", "line 2: binary"),
    ],
    ids=["two files", "xlsx", "binary"],
)
def test_what_is_not_one_text_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(content))


def test_numbers_in_fortran_spellings():
    tokens = ["2.700-164", "1.5D+02", "-.002", "+3.", "\u22121e3"]
    assert list(map(parse_number, tokens)) == [2.7e-164, 150, -0.002, 3, -1000]
    assert not any(map(parse_number, ["nan", "inf", "1e999", "1_0", "700-800", "1.2.3", "١"]))


def test_free_format_repeats_values_and_names_the_line_of_a_fault():
    reader = FreeFormat("! note\n2*0.5, 7\n\n1 nan\n", "f")
    assert reader.numbers(3, "x").tolist() == [0.5, 0.5, 7]
    with pytest.raises(InputError, match="f, line 4: 'nan' is not a number"):
        reader.numbers(2, "y")
    with pytest.raises(InputError, match="more than the 2 values"):
        FreeFormat("999999999*1", "f").numbers(2, "x")


@pytest.mark.parametrize(
    "text",
    [
        "z [km],p [hPa]\n0.5,1013.25\n2,800\n",
        "z (km);p (hPa)\n0,5;1013,25\n2;800\n",
        "sep=;\nSonde, 3 June;;\nLatitude;45,5;\n;;\nz [km];p [hPa];\n0,5;1.013,25;\n;;\n2;800;\n",
        'z [km],p [hPa]\n"0,5","1013,25"\n2,800\n',
        'z [km],p [hPa]\n0.5,"1,013.25"\n2,800\n',
        "z\tp\nkm\thPa\n0.5\t1.01325D3\n2\t800\n",
        "z [km],p [hPa]\nkm,-\n０．５,1013.25\n2,800\n",
        "z,p\n[km],[hPa]\n0.5,1013.25\n2,800\n",
        "# made by a script\n# z [km]  p [hPa]\n0.5 1013.25\n# 1 900\n2   800\n",
        "z [km] p [hPa]\n0,5 1013,25\n2 800\n",
    ],
)
def test_tables_as_people_write_them(saved, text):
    table = read_table(saved(text))
    assert (table.names, table.units) == (["z", "p"], ["km", "hPa"])
    assert [table.numbers(table.find(name)).tolist() for name in "ZP"] == [[0.5, 2], [1013.25, 800]]


def test_a_table_keeps_text_columns_and_nested_brackets(saved):
    table = read_table(saved("Time,Radiance (nW/(cm2 sr cm-1))\n2004-06-03,1\n2004-06-04,2\n"))
    assert table.units == [None, "nW/(cm2 sr cm-1)"]
    assert table.texts(0) == ["2004-06-03", "2004-06-04"]


@pytest.mark.parametrize(
    "text, cause",
    [
        ("z\tp\n1\t1,013\n", "line 2, column 'p': '1,013' is ambiguous"),
        ("z;p\n0,5;1.013\n", "line 2, column 'p': '1.013' is ambiguous"),
        ("z,p\n0,5,1013,25\n", "line 2: 4 values for 2 columns; if its commas are decimal"),
        ("z,p\n1,2\n2,\n", "line 3, column 'p': the value is missing"),
        ("z,p\n1,2\n#N/A,3\n", "line 3, column 'z': '#N/A' is not a number"),
        ("z,p\nNA,NA\n1,2\n", "line 2, column 'z': 'NA' is not a number"),
        ("z,p\n1,2\n3,4\n5,6,7\n", "line 4: 3 values for 2 columns"),
        ("1,2\n3,4\n", "no row of column names"),
    ],
)
def test_doubtful_tables_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        table = read_table(saved(text))
        table.numbers(0), table.numbers(1)

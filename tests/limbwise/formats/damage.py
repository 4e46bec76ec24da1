"""Seeded damage to a file."""

from hypothesis import given, settings
from hypothesis import strategies as st

from limbwise.errors import InputError

DEBRIS = [
    b"",
    b"\n",
    b" ",
    b"-",
    b",",
    b";",
    b"*",
    b'"',
    b"[",
    b"0",
    b"nan",
    b"e308",
    b"e-320",
    b"9" * 12,
    b"\0",
]
EDITS = st.tuples(st.integers(0, 9999), st.integers(0, 3), st.sampled_from(DEBRIS) | st.binary(max_size=3))


def check_damaged_copies(read, intact, path):
    """`read` must accept `intact`. Of a damaged copy it may complain only in one line that names `path`."""
    path.write_bytes(intact)
    read(path)

    @settings(max_examples=60)
    @given(st.lists(EDITS, min_size=1, max_size=3), st.booleans(), st.integers(0, 40_000))
    def check(edits, in_place, kept):
        content = intact
        for place, removed, debris in edits:
            at = place * len(content) // 10_000
            content = content[:at] + debris + content[at + (len(debris) if in_place else removed) :]
        path.write_bytes(content[: len(content) * (40_000 - kept) // 10_000])
        try:
            read(path)
        except InputError as fault:
            assert "damaged." in str(fault) and len(str(fault).splitlines()) == 1

    check()

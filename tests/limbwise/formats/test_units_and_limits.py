import numpy as np
import pytest

from limbwise.errors import InputError
from limbwise.formats import units
from limbwise.limits import LIMITS, check_limit

ONE = np.ones(1)


@pytest.mark.parametrize(
    "unit, nanowatts",
    [
        ("nW/(cm2 sr cm-1)", 1),
        ("nW/(cm² sr cm⁻¹)", 1),
        ("NW/(CM2.SR.CM-1)", 1),
        ("W/cm2/sr/(cm-1)", 1e9),
        ("W/(cm^2.sr.cm^-1)", 1e9),
        ("W/(m2 sr cm-1)", 1e5),
        ("mW m-2 sr-1 cm", 100),
        ("µW/(cm2 sr 1/cm)", None),
        ("W m-2 sr-1 (m-1)-1", 1e7),
        ("W/(m2 sr m-1)", 1e7),
        ("W/(m2 sr Hz)", 1e5 * 2.99792458e10),
        ("W/(m2 sr µm)", 1e5 * 1e4 / 1000**2),
        ("W/(m2 sr)", None),
        ("W/(m2 cm-1)", None),
        ("W/(m2 sr cm-1", None),
        ("K", None),
        (None, None),
    ],
)
def test_radiance_is_converted_or_refused(unit, nanowatts):
    if nanowatts is None:
        with pytest.raises(InputError, match="^f: .*radiance"):
            units.to_radiance_nw(ONE, unit, "f", 1000 * ONE)
    else:
        assert units.to_radiance_nw(ONE, unit, "f", 1000 * ONE) == pytest.approx(nanowatts)


@pytest.mark.parametrize(
    "convert, value, unit, expected",
    [
        (units.to_cm1, 2.99792458, "THz", 100),
        (units.to_cm1, 29979.2458, "MHz", 1),
        (units.to_cm1, 12.5, "µm", 800),
        (units.to_cm1, 8e4, "m^-1", 800),
        (units.to_km, 1500, "Metres", 1.5),
        (units.to_hpa, 760, "torr", 1013.25),
        (units.to_kelvin, -20, "deg C", 253.15),
        (units.to_mole_fraction, 3, "1e-09", 3e-9),
        (units.to_per_km, 2, "m-1", 2000),
    ],
)
def test_other_units(convert, value, unit, expected):
    np.testing.assert_allclose(convert(value * ONE, unit, "f"), expected)
    with pytest.raises(InputError, match="'furlong' is not a known unit"):
        convert(ONE, "furlong", "f")


def test_limits_admit_real_work_and_refuse_what_is_past_them():
    check_limit("spectral points", 285 / 0.0004, "band A")
    for name, limit in LIMITS.items():
        check_limit(name, limit, "key")
        for value in (limit + 1, np.inf, np.nan, 10**400):
            with pytest.raises(InputError, match=f"^key: .* limit on {name}"):
                check_limit(name, value, "key")

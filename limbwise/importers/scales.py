"""The scales on which people give a spectrum: radiance, brightness temperature, or arbitrary units."""

from dataclasses import dataclass

import numpy as np

from limbwise.errors import InputError
from limbwise.formats.text import plain_name
from limbwise.formats.units import to_radiance_nw
from rtm.constants import Array
from rtm.planck import planck, planck_slope, rayleigh_jeans_temperature_k

PLANCK, RAYLEIGH_JEANS, _RADIANCE, _ARBITRARY = "planck", "rayleigh-jeans", "radiance", "arbitrary"
_NO_UNIT = ("arbitrary", "arbitraryunits", "au", "arbu", "counts")
_KELVIN = ("k", "kelvin")


@dataclass(frozen=True)
class Scale:
    kind: str
    unit: str | None
    where: str

    @classmethod
    def of(cls, unit: str | None, temperature: str | None, where: str) -> "Scale":
        """`temperature` is PLANCK or RAYLEIGH_JEANS, or None if the values are not said to be either."""
        plain = plain_name(unit or "")
        if temperature and plain not in _KELVIN:
            raise InputError(f"{where}: a brightness temperature must be stated in [K]")
        if plain in _KELVIN and not temperature:
            raise InputError(
                f"{where}: say whether this is a Planck temperature or a Rayleigh-Jeans temperature"
            )
        return cls(temperature or (_ARBITRARY if plain in _NO_UNIT else _RADIANCE), unit, where)

    @property
    def arbitrary(self) -> bool:
        return self.kind == _ARBITRARY

    def radiance(self, values: Array, wavenumber_cm1: Array) -> Array:
        if self.kind == PLANCK and np.any(values <= 0):
            raise InputError(f"{self.where}: a Planck temperature is not positive")
        # What overflows, or has no wavenumber, is refused when the spectra are joined.
        with np.errstate(all="ignore"):
            if self.kind == PLANCK:
                return planck(wavenumber_cm1, values)
            if self.kind == RAYLEIGH_JEANS:
                return values / rayleigh_jeans_temperature_k(wavenumber_cm1, 1.0)
            return values if self.arbitrary else to_radiance_nw(values, self.unit, self.where, wavenumber_cm1)

    def noise(
        self, sigma: Array, unit: str | None, where: str, values: Array, wavenumber_cm1: Array
    ) -> Array:
        """The noise of the radiance, from that of the `values`."""
        own = Scale.of(unit, self.kind if self.kind in (PLANCK, RAYLEIGH_JEANS) else None, where)
        if own.arbitrary != self.arbitrary:
            raise InputError(
                f"{where}: the noise and the spectrum must both be in arbitrary units, or neither"
            )
        if self.kind != PLANCK:
            return own.radiance(sigma, wavenumber_cm1)
        with np.errstate(all="ignore"):
            return sigma * planck_slope(wavenumber_cm1, values)

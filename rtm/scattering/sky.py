"""What scatters sunlight, and from where it is seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtm.constants import Array

# The number of collisions in a trajectory grows with the square of the optical depth.
MAX_OPTICAL_DEPTH = 100.0
_STANDARD_AIR_CM3 = 2.546899e19


def rayleigh(wavelength_nm: float) -> tuple[float, float]:
    """Dry air's cross section in cm², and its depolarization ratio (Bodhaine et al. 1999)."""
    per_um2 = (1e3 / wavelength_nm) ** 2
    index = 1 + 1e-8 * (8060.51 + 2480990 / (132.274 - per_um2) + 17455.7 / (39.32957 - per_um2))
    nitrogen, oxygen = 1.034 + 3.17e-4 * per_um2, 1.096 + 1.385e-3 * per_um2 + 1.448e-4 * per_um2**2
    king = (78.084 * nitrogen + 20.946 * oxygen + 0.934 + 0.036 * 1.15) / 100
    polarizability = (index**2 - 1) / (index**2 + 2) / _STANDARD_AIR_CM3
    cross_section_cm2 = 24 * np.pi**3 * polarizability**2 / (wavelength_nm * 1e-7) ** 4 * king
    return cross_section_cm2, 6 * (king - 1) / (3 + 7 * king)


@dataclass(frozen=True, eq=False)
class Sky:
    """Air and a Henyey-Greenstein aerosol at one wavelength, above a Lambertian ground at the lowest level.

    Coefficients are linear between the levels. The aerosol's albedo and asymmetry are numbers or profiles.
    """

    altitude_km: Array
    rayleigh_per_km: Array
    aerosol_per_km: Array
    single_scattering_albedo: Array | float
    asymmetry: Array | float
    ground_albedo: float
    depolarization: float = 0.0
    earth_radius_km: float = 6371.0

    def __post_init__(self) -> None:
        albedo = np.r_[self.single_scattering_albedo, self.ground_albedo]
        for holds, fault in (
            (self.altitude_km.size > 1 and np.all(np.diff(self.altitude_km) > 0), "the altitudes must rise"),
            (self.rayleigh_per_km > 0, "the Rayleigh extinction must be positive"),
            (self.aerosol_per_km >= 0, "the aerosol's extinction must not be negative"),
            ((albedo >= 0) & (albedo <= 1), "albedos must lie from 0 to 1"),
            (np.abs(self.asymmetry) < 1, "the asymmetry must lie between -1 and 1"),
        ):
            if not np.all(holds):
                raise ValueError(fault)
        if not (depth := self.box_km @ self.extinction_per_km) <= MAX_OPTICAL_DEPTH:
            raise ValueError(f"the optical depth is {depth:.3g}, past the limit of {MAX_OPTICAL_DEPTH:g}")

    @cached_property
    def box_km(self) -> Array:
        """The thickness that each level stands for: `box_km @ profile` is a vertical column."""
        return np.convolve(np.diff(self.altitude_km), [0.5, 0.5])

    @cached_property
    def extinction_per_km(self) -> Array:
        return self.rayleigh_per_km + self.aerosol_per_km


@dataclass(frozen=True, eq=False)
class Views:
    """Lines of sight from one place, with the sun's true position there. At azimuth 0 a view faces the sun.

    The field of view is the full width of a uniform response in elevation.
    """

    observer_km: float
    elevation_deg: Array
    solar_zenith_deg: Array | float
    relative_azimuth_deg: Array | float
    field_of_view_deg: float = 0.0

    @cached_property
    def angles_rad(self) -> Array:
        """(view, 3): elevation, solar zenith angle and relative azimuth."""
        angles = np.broadcast_arrays(self.elevation_deg, self.solar_zenith_deg, self.relative_azimuth_deg)
        if not np.isfinite(angles).all():
            raise ValueError("a view's angles must be finite")
        return np.radians(np.column_stack(angles), dtype=float)

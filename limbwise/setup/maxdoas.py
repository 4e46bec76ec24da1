"""The [maxdoas] section."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from limbwise.setup.base import Fraction, NotNegative, Positive, Section

O4, INTENSITY = "O4", "intensity"
Wavelength = Annotated[float, Field(ge=250, le=2500)]
Elevation = Annotated[float, Field(ge=-90, lt=90)]
SolarZenith = Annotated[float, Field(ge=0, le=96)]


class Channel(Section):
    """One measured quantity: the slant column of O4 or of a gas, or the intensity."""

    quantity: str = Field(pattern=r"^[A-Za-z][A-Za-z0-9]*$")
    wavelength_nm: Wavelength
    noise: Positive | None = None
    model_error: Fraction = 0.0
    column: str | None = None
    scale: Positive = 1.0

    @property
    def kind(self) -> str:
        """The quantity, with O4 and the intensity in their one spelling."""
        return {name.upper(): name for name in (O4, INTENSITY)}.get(self.quantity.upper(), self.quantity)

    @property
    def is_gas(self) -> bool:
        return self.kind not in (O4, INTENSITY)

    @property
    def units(self) -> str:
        return {O4: "molecules2/cm5", INTENSITY: "1"}.get(self.kind, "molecules/cm2")

    @property
    def name(self) -> str:
        return f"{self.kind}_{self.wavelength_nm:g}nm"


class Aerosol(Section):
    """Without an optical depth, the extinction is that of [atmosphere]."""

    optical_depth: NotNegative | None = None
    scale_height_km: float = Field(default=1.0, ge=0.2)
    wavelength_nm: Wavelength | None = None
    angstrom_exponent: float = Field(default=1.0, ge=-2, le=5)
    single_scattering_albedo: float = Field(default=0.92, gt=0, le=1)
    single_scattering_albedo_error: Positive = 0.03
    asymmetry: float = Field(default=0.68, gt=-1, lt=1)
    asymmetry_error: Positive = 0.05


class Gas(Section):
    """A number density that falls exponentially from the ground."""

    column_cm2: Positive
    scale_height_km: float = Field(default=1.0, ge=0.2)


class MaxDoas(Section):
    channels: list[Channel] = Field(min_length=1)
    aerosol: Aerosol = Aerosol()
    gases: dict[str, Gas] = {}
    ground_altitude_km: float | None = None
    ground_albedo: Fraction = 0.06
    field_of_view_deg: float = Field(default=0.0, ge=0, le=10)
    trajectories: int = Field(default=50_000, ge=16, le=10_000_000)
    seed: int = Field(default=0, ge=0)
    zenith: Literal["subtract", "subtracted"] = "subtract"

    elevations_deg: list[Elevation] = Field(default=[1, 2, 3, 4, 5, 6, 8, 15, 30], min_length=1)
    solar_zenith_deg: SolarZenith | list[SolarZenith] = 60.0
    relative_azimuth_deg: float | list[float] = 90.0
    scan_minutes: float = Field(default=15.0, gt=0, le=1440)

    @property
    def gas_names(self) -> list[str]:
        return list(dict.fromkeys(channel.kind for channel in self.channels if channel.is_gas))

    @model_validator(mode="after")
    def _consistent(self) -> "MaxDoas":
        names, gases = [channel.name for channel in self.channels], self.gas_names
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two channels are {twice[0]}")
        if len({gas.upper() for gas in gases} - {"T", "EXTINCTION", "ASYMMETRY"}) < len(gases):
            raise ValueError(f"the gases {', '.join(gases)} need distinct names that are no other quantity's")
        if strays := [gas for gas in self.gases if gas not in gases]:
            raise ValueError(f"gases has {strays[0]}, which no channel measures")
        return self

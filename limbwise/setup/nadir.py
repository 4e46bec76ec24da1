"""The [nadir] section: the surface, a simulation's cloud, and 1D-Var's B, R and penalties."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from limbwise.setup.base import (
    Curve,
    FileName,
    Fraction,
    NotNegative,
    Positive,
    PositiveRange,
    Range,
    Section,
)

_LEVELS_HPA = [1, 2, 5, 10, 20, 30, 50, 70, *range(100, 1001, 50)]


def _positive(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if min(map(min, rows)) <= 0:
        raise ValueError("all numbers must be positive")
    return rows


def _top_down(levels_hpa: list[float]) -> list[float]:
    if any(upper >= lower for upper, lower in zip(levels_hpa, levels_hpa[1:], strict=False)):
        raise ValueError("the levels must run from the top down, with rising pressure")
    return levels_hpa


def _fractions(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] < 0 or pair[1] > 1:
        raise ValueError("the range must lie from 0 to 1")
    return pair


PositiveCurve = Annotated[Curve, AfterValidator(_positive)]


def _given(section: Section, *keys: str) -> list[str]:
    return [key for key in keys if getattr(section, key) != type(section).model_fields[key].default]


class BackgroundErrors(Section):
    """B: a file, or errors and correlation lengths. Curves are by pressure in hPa."""

    file: FileName | None = None
    surface: Literal["sea", "land"] = "sea"
    levels_hpa: Annotated[list[Positive], Field(min_length=1), AfterValidator(_top_down)] = list(
        map(float, _LEVELS_HPA)
    )
    humidity_levels: int | None = Field(default=None, ge=0)
    temperature_k: Positive | PositiveCurve = 1.0
    log_humidity: Positive | PositiveCurve = 0.25
    skin_temperature_k: Positive = 1.0
    temperature_correlation_km: NotNegative = 3.0
    humidity_correlation_km: NotNegative = 2.0
    emissivity: Positive = 0.01

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.humidity_levels or 0) > len(self.levels_hpa):
            raise ValueError(f"humidity_levels is more than the {len(self.levels_hpa)} of levels_hpa")
        errors = ("temperature_k", "log_humidity", "skin_temperature_k")
        if self.file and (
            both := _given(self, *errors, "temperature_correlation_km", "humidity_correlation_km")
        ):
            raise ValueError(f"give file or {both[0]}, not both")
        if self.file and self.humidity_levels is None:
            raise ValueError("a file does not tell its levels; give levels_hpa and humidity_levels")
        return self


class ObservationErrors(Section):
    """R, in brightness temperature: a file, or errors and their correlation. The curve is by cm-1."""

    file: FileName | None = None
    instrument: str | None = None
    first_channel_cm1: Positive | None = None
    error_k: Positive | PositiveCurve | None = None
    correlation_cm1: Positive | None = None
    neighbour_correlations: list[Annotated[float, Field(gt=-1, lt=1)]] = []
    reference_temperature_k: Annotated[float, Field(ge=100)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        correlations = _given(self, "correlation_cm1", "neighbour_correlations")
        if not self.file and not self.error_k:
            raise ValueError("give file or error_k")
        if self.file and (both := _given(self, "error_k") + correlations):
            raise ValueError(f"give file or {both[0]}, not both")
        if len(correlations) > 1:
            raise ValueError("give correlation_cm1 or neighbour_correlations, not both")
        return self


class Penalties(Section):
    """The strength c of each term 2 c d³, where d is the excess over its limit. Zero turns one off."""

    supersaturation: NotNegative = 0.0
    superadiabatic: NotNegative = 0.0
    cloud_top: NotNegative = 1.0
    cloud_fraction: NotNegative = 1e12


class Nadir(Section):
    skin_temperature_k: Annotated[float, Field(ge=100)] | None = None
    emissivity: Fraction = 1.0
    cloud_top_hpa: Positive | PositiveRange = 500.0
    cloud_fraction: Fraction | Annotated[Range, AfterValidator(_fractions)] = 0.0
    draw_background: bool = False
    b: BackgroundErrors = BackgroundErrors()
    r: ObservationErrors | None = None
    penalties: Penalties = Penalties()

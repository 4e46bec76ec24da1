"""The [occultation] section."""

from typing import Literal

from pydantic import Field, field_validator

from limbwise.setup.base import Curve, NotNegative, Positive, Range, Section


class Occultation(Section):
    """Heights are impact heights for bending angles, and altitudes for refractivity."""

    observable: Literal["bending_angle", "refractivity"] = "bending_angle"
    heights_km: Range = (2.0, 60.0)
    step_km: float = Field(default=0.25, ge=0.001)
    optimized: bool = False

    relative_error: Curve | None = None
    error_floor: Positive | None = None
    error_correlation_km: NotNegative | None = None

    abel: Literal["smooth", "exponential"] = "smooth"
    refractivity_coefficients: tuple[Positive, Positive, Positive] | None = None
    surface_pressure_error_hpa: Positive = 10.0
    draw_truth: bool = False

    @field_validator("relative_error")
    @classmethod
    def _fractions(cls, rows: list[tuple[float, float]] | None) -> list[tuple[float, float]] | None:
        if any(not 0 <= error <= 1 for _, error in rows or []):
            raise ValueError("each pair is a height in km and a fraction from 0 to 1")
        return rows

"""What all sections of a setup share."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Value = TypeVar("Value")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", validate_assignment=True, allow_inf_nan=False)


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError(f"the range [{pair[0]:g}, {pair[1]:g}] must rise")
    return pair


def _rising_rows(rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if any(first[0] >= second[0] for first, second in zip(rows, rows[1:], strict=False)):
        raise ValueError("the first numbers of the pairs must rise")
    return rows


def _as_list(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    return [str(item) if hasattr(item, "__fspath__") else item for item in values]


Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Range = Annotated[tuple[float, float], AfterValidator(_rising)]
PositiveRange = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]
Curve = Annotated[list[tuple[float, float]], Field(min_length=1), AfterValidator(_rising_rows)]
Numbers = Annotated[list[float], Field(min_length=1)]
FileName = Annotated[
    str, BeforeValidator(lambda value: str(value) if hasattr(value, "__fspath__") else value)
]
Names = Annotated[list[str], BeforeValidator(_as_list)]  # one name may stand without brackets


def for_target(option: Value | dict[str, Value], target: str, default: Any = None) -> Any:
    """An option that is given once for all targets, or as a table by target."""
    if isinstance(option, dict):
        return next((value for name, value in option.items() if name.upper() == target.upper()), default)
    return default if option is None else option

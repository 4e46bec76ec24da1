"""RFM's tables of an instrument's line shape (.ils) and field of view (.fov)."""

import numpy as np

from instruments.response import Response
from limbwise.errors import InputError
from limbwise.formats.decoding import AnyPath
from limbwise.formats.text import FreeFormat, read_text
from rtm.constants import GHZ_PER_CM1, Array


def read_ils(path: AnyPath) -> list[Response]:
    """Every line shape of the file, with offsets in cm-1. One without `valid_cm1` is the default."""
    reader = FreeFormat(read_text(path), path)
    reader.skip_titles()
    shapes: list[Response] = []
    while reader.peek() or not shapes:
        signed, first, step, *limits = reader.header("a count, first offset, step and optional range", (3, 5))
        count, where = reader.count(signed, "spectral points"), reader.where
        to_cm1 = 1 / GHZ_PER_CM1 if signed < 0 else 1.0
        if step <= 0:
            raise reader.error(f"the step must be positive, not {step:g}")
        if limits and limits[0] >= limits[1]:
            raise reader.error(f"the range {limits[0]:g} to {limits[1]:g} does not rise")
        if not limits and any(shape.valid_cm1 is None for shape in shapes):
            raise reader.error("a second line shape without a range; only one can be the default")
        weight = reader.numbers(count, "the line shape")
        valid_cm1 = (limits[0] * to_cm1, limits[1] * to_cm1) if limits else None
        shapes.append(_response(where, (first + step * np.arange(count)) * to_cm1, weight, "cm-1", valid_cm1))
    return shapes


def read_fov(path: AnyPath) -> Response:
    """The field of view, against tangent height ("km") or, if the count is negative, elevation ("deg")."""
    reader = FreeFormat(read_text(path), path)
    reader.skip_titles()
    (signed,) = reader.header("the number of points", (1,))
    count, where = reader.count(signed, "views"), reader.where
    if count < 3:
        raise reader.error(f"a field of view needs at least 3 points, not {count}")
    offset = reader.numbers(count, "the list of offsets")
    weight = reader.numbers(count, "the list of responses")
    if weight[0] != 0 or weight[-1] != 0:
        raise reader.error(f"the first and last responses must be 0, not {weight[0]:g} and {weight[-1]:g}")
    reader.expect_end("the responses")
    order = slice(None, None, 1 if offset[-1] >= offset[0] else -1)
    return _response(where, offset[order], weight[order], "km" if signed > 0 else "deg", None)


def _response(
    where: str, offset: Array, weight: Array, unit: str, valid_cm1: tuple[float, float] | None
) -> Response:
    try:
        return Response(offset, weight, unit, valid_cm1)
    except ValueError as fault:
        raise InputError(f"{where}: {fault}") from None

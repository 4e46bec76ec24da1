"""One scan's worth of output, and how many of them become one tree of arrays."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

# Keys are paths such as "O3/value". A variable named as its only dimension is a coordinate that all scans share.
Record = dict[str, xr.Variable]
# The values of one scan of a spectra file, by variable.
Scan = dict[str, np.ndarray]

_PADDING = {"f": np.nan, "M": np.datetime64("NaT"), "O": ""}


def variable(dims: str, values: Any, long_name: str, units: str | None = None, **attrs: str) -> xr.Variable:
    """`dims` is the names of the dimensions, separated by blanks."""
    data = np.asarray(values)
    data = data.astype(object) if data.dtype.kind == "U" else data
    attrs = {"long_name": long_name} | ({"units": units} if units else {}) | attrs
    return xr.Variable(dims.split(), data, attrs, fastpath=True)


def values_of(record: Record) -> Scan:
    return {name: entry.values for name, entry in record.items()}


def is_coordinate(path: str, entry: xr.Variable) -> bool:
    return entry.dims == (path.rpartition("/")[2],)


def templates(records: Iterable[Record]) -> Record:
    """For each variable, one that holds only padding, and is as large as the largest scan's."""
    found: Record = {}
    sizes: dict[tuple[str, Any], int] = {}
    for record in records:
        for path, entry in record.items():
            found.setdefault(path, entry)
            for dim, size in zip(entry.dims, entry.shape, strict=True):
                key = path.rpartition("/")[0], dim
                sizes[key] = max(size, sizes.get(key, 0))
    for path, entry in found.items():
        if not is_coordinate(path, entry):
            group = path.rpartition("/")[0]
            shape = [max(sizes[group, dim], sizes.get(("", dim), 0)) for dim in entry.dims]
            padding = np.array(_PADDING.get(entry.dtype.kind, 0), entry.dtype)
            found[path] = xr.Variable(entry.dims, np.broadcast_to(padding, shape), entry.attrs, fastpath=True)
    return found


def stack(records: Sequence[Record], layout: Record) -> Record:
    """The records along a leading scan axis, padded to the `layout` that `templates` gives."""
    stacked = {}
    for path, template in layout.items():
        if is_coordinate(path, template):
            stacked[path] = template
            continue
        if len(records) == 1 and path in records[0] and records[0][path].shape == template.shape:
            data = records[0][path].values[None]  # one scan's Jacobians are too large to copy lightly
        else:
            data = np.repeat(template.values[None], len(records), axis=0)
            for row, record in enumerate(records):
                if path in record:
                    data[(row, *map(slice, record[path].shape))] = record[path].values
        stacked[path] = xr.Variable(("scan", *template.dims), data, template.attrs, fastpath=True)
    return stacked


def datasets(stacked: Record, attrs: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    """A dataset for each group; the root's key is "/"."""
    groups: dict[str, Record] = {"": {}}
    for path, entry in stacked.items():
        group, _, name = path.rpartition("/")
        groups.setdefault(group, {})[name] = entry
    return {
        f"/{group}": xr.Dataset(entries, attrs=None if group else attrs) for group, entries in groups.items()
    }

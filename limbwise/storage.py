"""HDF5 files that xarray opens as they are, and that appear only once they are whole."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from limbwise import __version__
from limbwise.errors import InputError
from limbwise.records import Record, stack, templates

FORMAT_VERSION = 1
SPECTRA, RESULT = "spectra", "result"
_EPOCH = np.datetime64("2000-01-01", "ns")
_BYTES_AT_ONCE = 32_000_000


def file_attributes(content: str, setup_text: str, title: str) -> dict[str, Any]:
    return {
        "content": content,
        "title": title,
        "format_version": FORMAT_VERSION,
        "limbwise_version": __version__,
        "setup": setup_text,
    }


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse an output's name before the work, not after it."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is also an input, and would be overwritten")


@contextmanager
def whole_or_nothing(path: str | os.PathLike) -> Iterator[Path]:
    """Yield another name to write to, and rename it to `path` if all goes well."""
    final = Path(path)
    draft = final.with_name(f".{final.name}.{os.getpid()}.{os.urandom(4).hex()}.tmp")
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        draft.replace(final)
    except OSError as fault:
        raise InputError(f"{final}: cannot be written: {fault.strerror or fault}") from None
    finally:
        draft.unlink(missing_ok=True)


def save(data: xr.Dataset | xr.DataTree, path: str | os.PathLike) -> None:
    """Write spectra or a result as HDF5."""
    nodes = (
        {node.path: node.to_dataset(inherit=False) for node in data.subtree}
        if isinstance(data, xr.DataTree)
        else {"/": data}
    )
    entries = {
        f"{group}/{name}".lstrip("/"): entry
        for group, node in nodes.items()
        for name, entry in node.variables.items()
    }
    attrs = {group: dict(node.attrs) for group, node in nodes.items()}
    attrs["/"].setdefault("format_version", FORMAT_VERSION)
    _write(path, [entries], max(node.sizes.get("scan", 0) for node in nodes.values()), attrs)


def save_records(records: Sequence[Record], attrs: Mapping[str, Any], path: str | os.PathLike) -> None:
    """Write scans a few at a time, so that memory does not grow with their number."""
    layout = templates(records)
    batch = max(1, _BYTES_AT_ONCE // sum(template.nbytes for template in layout.values()))
    rows = (range(first, min(first + batch, len(records))) for first in range(0, len(records), batch))
    _write(
        path,
        (stack(map(records.__getitem__, part), len(part), layout) for part in rows),
        len(records),
        {"/": attrs},
    )


def _encoded(entry: xr.Variable) -> tuple[np.ndarray, dict[str, Any]]:
    data, attrs = entry.values, dict(entry.attrs)
    if data.dtype.kind == "M":
        return (data - _EPOCH) / np.timedelta64(1, "s"), attrs | {"units": "seconds since 2000-01-01"}
    if data.dtype.kind == "b":
        return data.astype(np.int8), attrs | {"dtype": "bool"}  # xarray's own way to mark flags
    return (data.astype(object) if data.dtype.kind in "UT" else data), attrs


def _attribute(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        return value.tolist()
    return np.int8(value) if isinstance(value, bool | np.bool_) else value


class _GuardedFile:
    """Keeps a failed write from the HDF5 library, which cannot close a file after one, and raises it later."""

    def __init__(self, raw: Any) -> None:
        self._raw, self.fault = raw, None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def _attempt(self, action: Any, argument: Any) -> Any:
        try:
            return action(argument)
        except OSError as fault:
            self.fault = self.fault or fault  # type: ignore[assignment]
            return None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        while rest and not self.fault:
            rest = rest[self._attempt(self._raw.write, rest) or 0 :]
        return size

    def truncate(self, size: int) -> int:
        self._attempt(self._raw.truncate, size)
        return size


def _write(
    path: str | os.PathLike, batches: Iterable[Mapping], scans: int, attrs: Mapping[str, Mapping]
) -> None:
    import h5netcdf

    with whole_or_nothing(path) as draft, draft.open("w+b", buffering=0) as raw:
        guarded = _GuardedFile(raw)
        try:
            with h5netcdf.File(guarded, "w") as file:
                file.dimensions["scan"] = scans
                _fill(file, batches)
                for group, entries in attrs.items():
                    for key, value in entries.items():
                        _group(file, group).attrs[key] = _attribute(value)
        finally:
            if guarded.fault:
                raise guarded.fault


def _group(file: Any, name: str) -> Any:
    name = name.strip("/")
    return file if not name else file[name] if name in file.groups else file.create_group(name)


def _fill(file: Any, batches: Iterable[Mapping[str, xr.Variable]]) -> None:
    stored: dict[str, Any] = {}
    first = 0
    for batch in batches:
        for path, entry in batch.items():
            data, attrs = _encoded(entry)
            if path not in stored:
                group_name, _, name = path.rpartition("/")
                group = _group(file, group_name)
                for dim, size in entry.sizes.items():
                    if dim != "scan" and dim not in group.dimensions:
                        group.dimensions[dim] = size
                stored[path] = group.create_variable(name, entry.dims, _storage_type(data))
                stored[path].attrs.update({key: _attribute(value) for key, value in attrs.items()})
            if data.size:
                stored[path][slice(first, first + len(data)) if entry.dims[:1] == ("scan",) else ...] = data
        first += max(entry.sizes.get("scan", 0) for entry in batch.values())


def _storage_type(data: np.ndarray) -> Any:
    import h5py

    return h5py.string_dtype() if data.dtype.kind == "O" else data.dtype


def _open(path: str | os.PathLike, content: str) -> xr.DataTree:
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        tree = xr.open_datatree(path, engine="h5netcdf", cache=False, phony_dims="access")
    except (OSError, ValueError, KeyError, RuntimeError):
        hint = "; `limbwise import` converts other formats" if content == SPECTRA else ""
        raise InputError(f"{path}: is not an HDF5 file, or is damaged{hint}") from None
    found, version = tree.attrs.get("content"), tree.attrs.get("format_version")
    fault = None
    if version is None or found is None:
        fault = "was not written by limbwise: it has no format_version or content attribute"
    elif not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        fault = f"has format version {version}, but this limbwise reads up to {FORMAT_VERSION}; upgrade it"
    elif found != content:
        fault = f"is a {found} file, but a {content} file is needed here"
    if fault:
        tree.close()
        raise InputError(f"{path}: {fault}")
    return tree


def open_spectra(path: str | os.PathLike) -> xr.Dataset:
    """Open a spectra file. Its values are read as they are used."""
    tree = _open(path, SPECTRA)
    spectra = tree.to_dataset()
    spectra.set_close(tree.close)
    spectra.encoding["source"] = str(path)
    return spectra


def open_result(path: str | os.PathLike) -> xr.DataTree:
    """Open a result file. Its values are read as they are used."""
    return _open(path, RESULT)

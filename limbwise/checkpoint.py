"""Finished scans on disk, so that a run that is stopped can go on."""

import json
import shutil
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from limbwise.errors import InputError
from limbwise.records import Record
from limbwise.storage import whole_or_nothing


class Checkpoint(Sequence[Record]):
    """A folder beside the output, with a file for each scan. `identity` names all that the scans depend on."""

    def __init__(self, output: Path, scans: int, identity: dict[str, str], resume: bool) -> None:
        self.folder, self._scans = output.with_name(output.name + ".partial"), scans
        manifest = self.folder / "manifest.json"
        if any(self.folder.glob("scan-*.npz")):
            if not resume:
                raise InputError(
                    f"{self.folder}: holds an unfinished run; go on with --resume, or delete the folder"
                )
            try:
                before = json.loads(manifest.read_text(encoding="utf-8"))
            except (OSError, ValueError):
                raise InputError(
                    f"{manifest}: is missing or damaged; delete the folder to start again"
                ) from None
            if changed := [name for name, value in identity.items() if before.get(name) != value]:
                raise InputError(
                    f"{self.folder}: cannot resume, because the {changed[0]} changed; undo that, or delete the folder"
                )
        else:
            with whole_or_nothing(manifest) as draft:
                self.folder.mkdir(exist_ok=True)
                draft.write_text(json.dumps(identity), encoding="utf-8")

    def _path(self, number: int) -> Path:
        return self.folder / f"scan-{number:07d}.npz"

    def finished(self) -> set[int]:
        """The scans whose files are whole. A damaged one is simply done again."""
        numbers = set()
        for path in self.folder.glob("scan-*.npz"):
            try:
                self[number := int(path.stem[5:])]
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                continue
            numbers.add(number)
        return numbers

    def store(self, number: int, record: Record) -> None:
        # One buffer and one index, because an archive is slow to open two hundred members of.
        index: dict[str, Any] = {}
        buffers, size = [np.empty(0, np.uint8)], 0
        for path, entry in record.items():
            values = entry.values
            index[path] = {
                "dims": entry.dims,
                "attrs": entry.attrs,
                "shape": values.shape,
                "dtype": values.dtype.str,
            }
            if values.dtype.kind == "O":
                index[path]["text"] = values.tolist()
            else:
                buffers.append(np.ascontiguousarray(values).reshape(-1).view(np.uint8))
                index[path]["bytes"] = size, (size := size + buffers[-1].size)
        text = json.dumps(index, default=lambda value: np.asarray(value).tolist())
        with whole_or_nothing(self._path(number)) as draft, draft.open("wb") as file:
            np.savez(file, index=np.frombuffer(text.encode(), np.uint8), data=np.concatenate(buffers))

    def __len__(self) -> int:
        return self._scans

    def __getitem__(self, number: int) -> Record:  # type: ignore[override]
        if not 0 <= number < self._scans:
            raise IndexError(number)
        with np.load(self._path(number)) as archive:
            index, data = json.loads(archive["index"].tobytes()), archive["data"]
        record = {}
        for path, entry in index.items():
            values = (
                np.array(entry["text"], object)
                if "text" in entry
                else data[slice(*entry["bytes"])].view(entry["dtype"])
            )
            record[path] = xr.Variable(
                entry["dims"], values.reshape(entry["shape"]), entry["attrs"], fastpath=True
            )
        return record

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

"""A setup: everything that a simulation or a retrieval needs to know, read from TOML or built in Python."""

import os
import tomllib
import typing
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import PrivateAttr, ValidationError

from limbwise.errors import InputError, suggestion
from limbwise.setup.base import Section
from limbwise.setup.instrument import Band, Instrument, Window
from limbwise.setup.maxdoas import MaxDoas
from limbwise.setup.nadir import Nadir
from limbwise.setup.occultation import Occultation
from limbwise.setup.retrieval import Operator, Retrieval, Uncertainty
from limbwise.setup.sections import Atmosphere, Geometry, Orbit, Simulation, Spectroscopy

__all__ = [
    "Atmosphere",
    "Band",
    "Geometry",
    "Instrument",
    "MaxDoas",
    "Nadir",
    "Occultation",
    "Operator",
    "Orbit",
    "Retrieval",
    "Setup",
    "Simulation",
    "Spectroscopy",
    "Uncertainty",
    "Window",
    "load_setup",
    "parse_setup",
]


class Setup(Section):
    """The sections of a setup file. Each can be given as a dict, and changed in place."""

    title: str = ""
    spectroscopy: Spectroscopy | None = None
    atmosphere: Atmosphere
    geometry: Geometry = Geometry()
    instrument: Instrument = Instrument()
    nadir: Nadir | None = None
    occultation: Occultation | None = None
    maxdoas: MaxDoas | None = None
    simulation: Simulation = Simulation()
    orbit: Orbit | None = None
    retrieval: list[Retrieval] = []
    uncertainty: Uncertainty | None = None

    _name: str = PrivateAttr("setup")
    _folder: Path = PrivateAttr(Path())
    _source: tuple[str, dict] | None = PrivateAttr(None)

    def path(self, name: str) -> Path:
        """A file that the setup names, which is relative to the setup's own."""
        return self._folder / Path(name).expanduser()

    def error(self, key: str, cause: object) -> InputError:
        return InputError(f"{self._name}: {key}: {cause}")

    def is_named_in(self, fault: InputError) -> bool:
        return str(fault).startswith(f"{self._name}: ")

    def files(self) -> list[Path]:
        """The setup's inputs: every name in it that is that of a file."""
        return [
            path
            for name in _strings(self.model_dump(exclude={"title"}))
            if os.path.isfile(path := self.path(name))
        ]  # noqa: PTH113

    def to_toml(self) -> str:
        """The text of the setup: the file's own, comments and all, unless something has been changed since."""
        if self._source and self._source[1] == self.model_dump():
            return self._source[0]
        keys = self.model_dump(exclude_defaults=True)
        return tomli_w.dumps(keys | {"instrument": self.instrument.own_keys()})

    def checked(self) -> "Setup":
        """A private copy, validated afresh, because a change inside a list or a table escapes validation."""
        keys = self.model_dump(exclude_defaults=True, warnings=False) | {
            "instrument": self.instrument.own_keys()
        }
        copy = _validated(keys, self._name)
        copy._folder, copy._source = self._folder, self._source
        return copy


def _strings(value: Any) -> list[str]:
    if isinstance(value, dict | list | tuple):
        return [
            text for item in (value.values() if isinstance(value, dict) else value) for text in _strings(item)
        ]
    return [value] if isinstance(value, str) else []


def load_setup(path: str | os.PathLike) -> Setup:
    """Read a setup file."""
    from limbwise.formats.text import read_text

    return parse_setup(read_text(path), str(path), Path(path).absolute().parent)


def parse_setup(text: str, name: str = "setup", folder: Path | None = None) -> Setup:
    """A setup from TOML text. `name` stands in messages, and file names are relative to `folder`."""
    try:
        keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as fault:
        raise InputError(f"{name}: not valid TOML: {fault}") from None
    setup = _validated(keys, name)
    setup._folder, setup._source = folder or Path(), (text, setup.model_dump())
    return setup


def _validated(keys: dict[str, Any], name: str) -> Setup:
    if isinstance(keys.get("retrieval"), dict):  # [retrieval] for [[retrieval]]
        keys = keys | {"retrieval": [keys["retrieval"]]}
    try:
        setup = Setup(**keys)
    except ValidationError as faults:
        # A misspelt key also shows as a missing one, and a union fails once for each of its types.
        fault = min(
            faults.errors(), key=lambda e: (e["type"] != "extra_forbidden", e["type"].endswith("_type"))
        )
        raise InputError(f"{name}: {_explain(fault)}") from None
    setup._name = name
    return setup


def _sections_in(annotation: Any) -> list[type[Section]]:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, Section):
        return [annotation]
    return [section for argument in typing.get_args(annotation) for section in _sections_in(argument)]


def _explain(fault: Any) -> str:
    known: dict[str, Any] = Setup.model_fields
    key = ""
    for part in fault["loc"]:
        if isinstance(part, int):
            key += f"[{part + 1}]"
        elif part in known:
            key += f".{part}"
            known = next((section.model_fields for section in _sections_in(known[part].annotation)), {})
        elif fault["type"] == "extra_forbidden":
            homes = [
                f"it belongs in [{name}]"
                for name, field in Setup.model_fields.items()
                if any(part in section.model_fields for section in _sections_in(field.annotation))
            ]
            return (
                f"{key}.{part}".lstrip(".")
                + f": unknown key; {homes[0] if homes else suggestion(part, known)}"
            )
    if fault["type"] == "missing":
        return f"{key[1:]}: is missing"
    if fault["type"] == "value_error":
        return f"{key[1:]}: {fault['ctx']['error']}"
    return f"{key[1:]}: {fault['msg'][0].lower()}{fault['msg'][1:]}, not {fault['input']!r:.60}"

"""Pydantic's list of faults, as one line in the words of a setup file."""

import re
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from limbwise.errors import suggestion

_UNKNOWN = ("extra_forbidden", "no_such_attribute")


def explain(faults: ValidationError, section: type[BaseModel], given: dict[str, Any]) -> str:
    """The most telling of the faults that `section` found in the keys `given`."""

    def rank(fault: Any) -> tuple:
        # A misspelt key also shows as a missing one, and a union fails once for each of its types.
        is_word = isinstance(fault["input"], str)
        other_kind = fault["type"].endswith("_type") or (fault["type"] == "literal_error" and not is_word)
        return fault["type"] not in _UNKNOWN, -len(_path(fault, given)), other_kind

    fault = min(faults.errors(), key=rank)
    path = _path(fault, given)
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    return f"{key}: {_unknown_key(path, section) if fault['type'] in _UNKNOWN else _cause(fault)}"


def _path(fault: Any, given: Any) -> list[str | int]:
    """The keys and places that lead to a fault, without the names that pydantic gives a union's types."""
    path = []
    for part in fault["loc"]:
        places = range(len(given)) if isinstance(given, list | tuple) else ()
        if part in (given if isinstance(given, dict) else places):
            given = given[part]
        elif fault["type"] != "missing" or part is not fault["loc"][-1]:
            continue
        path.append(part)
    return path


def _cause(fault: Any) -> str:
    if fault["type"] == "missing":
        return "is missing"
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "literal_error" and isinstance(fault["input"], str):
        choices = re.findall("'(.*?)'", fault["ctx"]["expected"])
        return f"{fault['input']!r:.60} is not a choice; {suggestion(fault['input'], choices)}"
    if fault["type"] in ("model_type", "dict_type"):
        return f"should be a table, not {fault['input']!r:.60}"
    words = re.sub(r"^\w+ |valid | after validation.*|, (unable|got|input) .*", "", fault["msg"])
    return f"{words.replace('tuple', 'list').replace('a integer', 'an integer')}, not {fault['input']!r:.60}"


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in typing.get_args(annotation) for section in _sections_in(argument)]


def _unknown_key(path: list[str | int], section: type[BaseModel]) -> str:
    homes = [
        "[[retrieval]]" if name == "retrieval" else f"[{name}]"
        for name, field in section.model_fields.items()
        if any(path[-1] in inner.model_fields for inner in _sections_in(field.annotation))
    ]
    if homes:
        return f"unknown key; it belongs in {' or '.join(homes)}"
    if path[-1] in section.model_fields:
        return "unknown key; it belongs at the top, before any section"
    for part in path[:-1]:
        if isinstance(part, str) and part in section.model_fields:
            section = _sections_in(section.model_fields[part].annotation)[0]
    return f"unknown key; {suggestion(str(path[-1]), section.model_fields)}"

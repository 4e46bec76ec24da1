"""The report's tables, as rows of text."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from limbwise.report.drawing import pretty_units
from limbwise.report.quantifiers import quantifiers
from limbwise.selection import has_profile

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"
_IN_THE_SUMMARY = {"status", "converged", "iterations", "chi2_reduced", "degrees_of_freedom"}
_NOT_PROVENANCE = {
    "content",
    "title",
    "setup",
    "display",
    "view_variable",
    "channel_variable",
    "run_identity",
}


@dataclass(frozen=True)
class Table:
    """`kinds` has a letter for each column: t for text, n for a number, v for a verdict."""

    headings: list[str]
    kinds: str
    rows: list[list[str]]


def number(value: object, digits: int = 3) -> str:
    """A dash stands for what is unknown."""
    value = np.asarray(value).item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    return "–" if np.isnan(value) else f"{value:#.{digits}g}".removesuffix(".").replace("-", "−")


def verdicts(group: xr.Dataset) -> np.ndarray:
    return np.where(group["converged"].values, CONVERGED, np.where(has_profile(group), NOT_CONVERGED, FAILED))


def scan_summary(targets: Mapping[str, xr.Dataset], verdict: Mapping[str, str]) -> Table:
    rows = []
    for name, target in targets.items():
        figures = ["–"] * 4
        if verdict[name] != FAILED:
            chi2, iterations = number(target["chi2_reduced"], 4), number(target["iterations"])
            figures = [chi2, iterations, number(target["degrees_of_freedom"]), str(target.sizes["level"])]
        rows.append([name, verdict[name], *figures, str(target["status"].item())])
    return Table(["Target", "Fit", "Reduced χ²", "Iterations", "DoF", "Levels", "Status"], "tvnnnnt", rows)


def troubled_scans(groups: Mapping[str, xr.Dataset]) -> Table:
    """Targets that share a scan and a cause share a row."""
    found: dict[tuple[int, str, str], list[str]] = {}
    for name, group in groups.items():
        for scan, (verdict, status) in enumerate(zip(verdicts(group), group["status"].values, strict=True)):
            if verdict != CONVERGED:
                found.setdefault((scan, str(verdict), str(status)), []).append(name)
    rows = [
        [str(scan), ", ".join(names), verdict, status]
        for (scan, verdict, status), names in sorted(found.items(), key=lambda item: item[0][0])
    ]
    return Table(["Scan", "Targets", "Fit", "Cause"], "ntvt", rows)


def quantifier_table(groups: Mapping[str, xr.Dataset], methods: Mapping[str, Mapping[str, str]]) -> Table:
    columns = ("bias", "sigma", "chi2_reduced", "oscillation", "efficiency", "dof_per_level")
    headings = [
        "Target",
        "Converged",
        "Convergence error",
        "Method",
        "Bias",
        "σ",
        "Reduced χ²",
        "Ω₂",
        "E",
        "DoF/n",
    ]
    rows = []
    for name, group in groups.items():
        if not has_profile(group).any():
            rows.append([name, f"0 of {group.sizes['scan']}", *["–"] * (len(headings) - 2)])
            continue
        found = quantifiers(group)
        start = [
            f"{name} ({pretty_units(found['bias'].units)})",
            f"{found['converged'].item()} of {found['scans'].item()}",
            number(found["convergence_error"], 2),
        ]
        for row, method in enumerate(found["method"].values):
            figures = [number(found[key].values[row], 4 if key == "chi2_reduced" else 3) for key in columns]
            rows.append([*([""] * 3 if row else start), methods[name][method], *figures])
    return Table(headings, "tnntnnnnnn", rows)


def parameter_table(target: xr.Dataset, with_shared: bool) -> Table:
    """Columns, and whatever else was fitted or derived that is no profile."""
    rows = [row for key in map(str, target.data_vars) for row in _parameter_rows(target, key, with_shared)]
    return Table(["Quantity", "Value", "Error", "First guess", "Unit"], "tnnnt", rows)


def _parameter_rows(target: xr.Dataset, key: str, with_shared: bool) -> Iterator[list[str]]:
    entry = target[key]
    belongs_to_another = any(
        key.endswith(end) and key.removesuffix(end) in target for end in ("_error", "_first_guess")
    )
    if key in _IN_THE_SUMMARY or belongs_to_another or entry.ndim > 1 or "level" in entry.dims:
        return
    if (entry.ndim and f"{key}_error" not in target) or not (with_shared or key == "column"):
        return
    unknown = np.full(entry.shape, np.nan)
    others = [
        target[name].values if name in target else unknown for name in (f"{key}_error", f"{key}_first_guess")
    ]
    name, units = entry.attrs.get("long_name", key), entry.attrs.get("units", "1")
    for index in np.ndindex(entry.shape):
        if (value := number(entry.values[index], 4)) == "–":
            continue
        place = ""
        if index:
            dim = str(entry.dims[0])
            element = target[dim].values[index] if dim in target else index[0] + 1
            place = f", {dim.removeprefix(f'{key}_')} {element}"
        error, guess = number(others[0][index], 2), number(others[1][index], 4)
        yield [name + place, value, error, guess, "" if units == "1" else pretty_units(units)]


def provenance(attrs: Mapping) -> list[tuple[str, str]]:
    return [(key.replace("_", " "), str(value)) for key, value in attrs.items() if key not in _NOT_PROVENANCE]

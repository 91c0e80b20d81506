"""A store's estimations, as text and as data for JSON."""

import math
import textwrap
from dataclasses import asdict
from typing import Any

import xarray as xr

from hpcdsge.cli.tables import print_table
from hpcdsge.store import Store

_MAX_SHOWN = 6
_JSON_ARRAYS = (
    "estimate",
    "std_error",
    "data",
    "model",
    "objective",
    "j_statistic",
    "degrees_of_freedom",
    "p_value",
)


def print_estimations(store: Store, is_brief: bool) -> None:
    entries = store.estimations
    for entry in entries[: _MAX_SHOWN if is_brief else None]:
        print(f"\n{entry.path[1:]}: {entry.attrs['method'].upper()}")
        if not entry.failure:
            (_print_likelihood if "sampler" in entry.attrs else _print_result)(store.result(entry.path))
        for kind, messages in entry.remarks.items():
            for message in messages:
                print(textwrap.indent(f"{kind}: {message}", "  "))
    if is_brief and len(entries) > _MAX_SHOWN:
        print(f"\n... and {len(entries) - _MAX_SHOWN:,} more estimations, which 'hpcdsge show' lists.")


def _print_likelihood(result: xr.Dataset) -> None:
    from hpcdsge.cli.answers import print_tables
    from hpcdsge.report.commands import lone

    print_tables(lone("estimation", "", result))


def _print_result(result: xr.Dataset) -> None:
    for dimension, columns in (
        ("parameter", {"estimate": "estimate", "std_error": "std. error", "start": "start"}),
        ("moment", {"data": "data", "model": "model", "data_std_error": "std. error of data"}),
    ):
        known = [name for name in columns if result[name].notnull().any()]
        cells = [[_number(value, name) for value in result[name].values] for name in known]
        rows = zip(result[dimension].values.tolist(), *cells, strict=True)
        print_table([[dimension, *map(columns.__getitem__, known)], *rows], 1, "  ")
        print()
    attrs, line = result.attrs, f"objective {float(result['objective']):.6g}"
    if freedom := int(result["degrees_of_freedom"]):
        line = f"J = {float(result['j_statistic']):.6g} with {freedom} degrees of freedom, "
        line += f"p = {float(result['p_value']):.4g}"
    if "sample" in attrs:
        line += f"; {attrs['observations']} observations, {attrs['sample']}"
    print(f"  {line}")
    failures = f" ({attrs['failures']})" if attrs["failures"] else ""
    print(f"  {attrs['evaluations']:,} evaluations{failures} in {attrs['seconds']:.1f} s")


def _number(value: float, name: str) -> str:
    return "-" if math.isnan(value) else format(value, ".3g" if "error" in name else ".6g")


def plain_estimations(store: Store) -> list[dict[str, Any]]:
    found = []
    for entry in store.estimations:
        result = {}
        if not entry.failure:
            dataset = store.result(entry.path)
            small = [str(name) for name, array in dataset.items() if array.dims in ((), ("parameter",))]
            for name in small if "sampler" in entry.attrs else _JSON_ARRAYS:
                array = dataset[name]
                result[name] = array.to_series().to_dict() if array.ndim else array.item()
        found.append({**asdict(entry), "result": result})
    return found

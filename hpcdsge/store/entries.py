"""What a store says of each task, without its arrays."""

import json
from dataclasses import dataclass
from typing import Any

import h5py

from hpcdsge.store import contents, netcdf
from hpcdsge.store.group import Attributes


@dataclass(frozen=True)
class AnalysisEntry:
    label: str
    analysis: str  # its name in the table of analyses
    options: dict[str, Any]
    attrs: Attributes  # the result's own, with `seconds` and any `warnings`
    failure: str | None


@dataclass(frozen=True)
class Entry:
    """One method on one case of one model."""

    model: str
    case: str
    label: str
    method: str
    options: dict[str, Any]
    diagnostics: Attributes  # `seconds`, `workers`, any `warnings` (one a line), and the method's own
    failure: str | None  # why there is no solution
    analyses: dict[str, AnalysisEntry]  # by label
    key: str = ""  # the same for the same model, parameters, method and options

    @property
    def path(self) -> str:
        return f"/{self.model}/{self.case}/{self.label}"


@dataclass(frozen=True)
class EstimationEntry:
    model: str
    case: str
    attrs: Attributes  # the result's own, with `method`, `options` and any `warnings`
    failure: str | None

    @property
    def path(self) -> str:
        return f"/{self.model}/{self.case}/estimation"

    @property
    def remarks(self) -> dict[str, list[str]]:
        """What a reader of the estimates should be told, by kind."""
        warnings, notes = (self.attrs.get(name, "").splitlines() for name in ("warnings", "note"))
        return {"failed": [self.failure] if self.failure else [], "warning": warnings, "note": notes}


def read_entry(model: str, case: str, label: str, node: h5py.Group) -> Entry:
    attrs = netcdf.read_attributes(node)
    children = {name: netcdf.read_attributes(node[name]) for name in node if name != "policy"}
    solution = children.pop("solution", None)
    analyses = {
        name: AnalysisEntry(
            name, own.pop("analysis"), json.loads(own.pop("options")), own, own.get("failure")
        )
        for name, own in children.items()
    }
    options = json.loads((solution or attrs)["options"])
    diagnostics = contents.diagnostics_of(solution) if solution else {}
    return Entry(
        model,
        case,
        label,
        attrs["method"],
        options,
        diagnostics,
        attrs.get("failure"),
        analyses,
        attrs["key"],
    )

"""estimated_params and the blocks that amend it."""

import math
import re
from functools import partial
from typing import Any

from hpcdsge.model.language.blocks import items
from hpcdsge.model.language.calibration import Estimated, Run
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.options import Written
from hpcdsge.model.language.scopes import StatementScope
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.translation import translate
from hpcdsge.symbolic.expression import Expr

_BEFORE_PRIOR = {"estimated_params_bounds": ("lower", "upper")}
_AFTER_PRIOR = ("mean", "std", "third", "fourth", "scale")


def read_estimated(script: Script, block: Written) -> None:
    """A shock's size is named `e.std`, and a correlation `corr(e,u)`."""
    scope = StatementScope(script, is_strict=False)
    for item in items(script, block.body, "estimates"):
        subject, *given = item.children
        form = {"size": "{}.std", "correlation": "corr({},{})"}.get(subject.data, "{}")
        shapes = [_prior(each) for each in given]
        prior = next(filter(None, shapes), "")
        at = shapes.index(prior) if prior else len(given)
        before = _BEFORE_PRIOR.get(block.name, ("start", "lower", "upper"))
        if at > len(before) or len(given) - at - 1 > len(_AFTER_PRIOR):
            raise script.place.error(f"a line of {block.name} has too many values, or an unknown prior")
        leaves = {
            key: script.assign(script.fresh(key), translate(each.children[0], block.body, scope))
            for key, each in [
                *zip(before, given[:at], strict=False),
                *zip(_AFTER_PRIOR, given[at + 1 :], strict=False),
            ]
            if each.children
        }
        script.aside(partial(_enter, block.name, form.format(*subject.children), prior, leaves))


def _prior(value: Any) -> str:
    is_name = value.children and value.children[0].data == "name"
    word = value.children[0].children[0].lower() if is_name else ""
    return word if word.endswith("_pdf") else ""


def _enter(block: str, name: str, prior: str, leaves: dict[str, Expr], run: Run) -> None:
    for fault in (run.faults[leaf] for leaf in leaves.values() if leaf not in run.values):
        if not fault.is_numerical:
            run.spoil_commands(fault)
    numbers: dict[str, Any] = {key: run.values.get(leaf, math.nan) for key, leaf in leaves.items()}
    if (swapped := re.sub(r"\((.*),(.*)\)", r"(\2,\1)", name)) in run.estimated:  # corr(u,e) is corr(e,u)
        name = swapped
    if block == "estimated_params":
        run.estimated[name] = Estimated(prior=prior, **numbers)
    elif block == "estimated_params_remove":
        run.estimated.pop(name, None)
    elif name in run.estimated:
        run.estimated[name] = run.estimated[name]._replace(**numbers)


def starting_value(line: Estimated) -> float:
    """Where Dynare's estimation starts: the value given, or else the prior's mean."""
    candidates = (line.start, line.mean, (line.third + line.fourth) / 2)
    return next((value for value in candidates if not math.isnan(value)), math.nan)


def calibrate_at_start(run: Run) -> None:
    """Give its starting value to each parameter and shock's size that the file only estimates."""
    place, shocks = run.written["estimated_params"].place, run.declarations.random_shocks
    starts = {name: starting_value(line) for name, line in run.estimated.items()}
    starts = {name: start for name, start in starts.items() if not math.isnan(start)}
    for name in run.declarations.names("parameter"):
        if name in starts and (leaf := run.declarations.leaves[name]) not in run.values:
            run.values[leaf] = starts[name]
    for name in shocks:
        if f"{name}.std" in starts and (name, name) not in run.covariances:
            run.set_covariance(name, name, starts[f"{name}.std"] ** 2, place)
    for name, start in starts.items():
        first, _, second = name.removeprefix("corr(").removesuffix(")").partition(",")
        if first in shocks and second in shocks and covariance_of(first, second) not in run.values:
            variances = (run.values.get(covariance_of(each, each), math.nan) for each in (first, second))
            run.set_covariance(first, second, start * math.sqrt(abs(math.prod(variances))), place)

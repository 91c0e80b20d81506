"""hpcdsge check"""

from __future__ import annotations

import argparse
import shlex
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hpcdsge.cli import arguments as shared
from hpcdsge.cli.assignments import values_of
from hpcdsge.cli.tables import print_table
from hpcdsge.errors import HpcdsgeError, collecting_warnings, counted, listed

if TYPE_CHECKING:
    from hpcdsge.model.model import Model


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.library import load_model
    from hpcdsge.model.spelling import spelt_out

    parameters, defines = values_of(arguments.set, "--set"), values_of(arguments.define, "--define")
    model = load_model(arguments.model, parameters, defines)
    counts = {"variable": model.variables, "shock": model.shocks.names, "parameter": model.parameters}
    print(f"{model.name}: {', '.join(counted(len(names), kind) for kind, names in counts.items())}")
    print("\nSteady state")
    print_table([[name, f"{value:.8g}"] for name, value in model.steady_state.items()], 1, "  ")
    print("\nStates")
    for kind, is_exogenous in (("endogenous", False), ("exogenous", True)):
        names = [state.name for state in model.structure.states if state.is_exogenous == is_exogenous]
        print(f"  {kind}: {spelt_out(model.structure, ', '.join(names), keeps_names=True) or 'none'}")
    _print_constraints(model)
    _print_skipped(model)
    _print_commands(model, arguments, defines)
    _print_eigenvalues(model)
    _print_methods(model, arguments)


def _print_skipped(model: Model) -> None:
    from hpcdsge.model.language.source import skipped_lines

    if lines := skipped_lines(model.file.skipped(model.overrides, model.recipe.command)):
        print("\nSkipped on the way to this calibration", *lines, sep="\n  ")


def _print_commands(model: Model, arguments: argparse.Namespace, defines: Mapping[str, Any]) -> None:
    from hpcdsge.library import load_source
    from hpcdsge.model.reading import read_commands

    try:
        with collecting_warnings():
            commands = read_commands(load_source(arguments.model, defines, is_whole=True), model.overrides)
    except HpcdsgeError as error:
        return print(f"\nThe file's commands cannot all be listed: {error}")
    numbers: dict[tuple[str, str], list[str]] = {}
    for command in commands:
        numbers.setdefault((command.name, f"line {command.place.line}"), []).append(str(command.number))
    if numbers:
        print("\nCommands, and their numbers")
        print_table([[*key, listed(each, 6)] for key, each in numbers.items()], 3, "  ")


def _print_eigenvalues(model: Model) -> None:
    from hpcdsge.model.linearisation import first_order
    from hpcdsge.model.spelling import spelt_leads

    solution = first_order(model)
    rows = [
        [f"{part:.6g}" for part in (abs(root), root.real, root.imag + 0.0)] for root in solution.eigenvalues
    ]
    print("\nEigenvalues")
    print_table([["modulus", "real", "imaginary"], *rows], 0, "  ")
    forward = spelt_leads(model.structure, solution.forward)
    verdict = f"There is one stable solution. Forward-looking: {forward}"
    print(textwrap.fill(verdict, 110, initial_indent="  ", subsequent_indent="  "))


def _print_constraints(model: Model) -> None:
    from hpcdsge.model.breaks import breaks_of
    from hpcdsge.model.constraints import constraints_of

    if equations := dict.fromkeys(each.equation for each in constraints_of(model)):
        places = (f"{equation.name} (line {equation.line})" for equation in equations)
        print("\nOccasionally binding constraints", *places, sep="\n  ")
    if sources := dict.fromkeys(each.source for each in breaks_of(model.structure) if not each.is_constraint):
        print("\nJumps and kinks inside expectations", *sources, sep="\n  ")


def _print_methods(model: Model, arguments: argparse.Namespace) -> None:
    from hpcdsge.methods.selection import assess_methods, recommendation

    found = assess_methods(model)
    print("\nMethods")
    print_table([["", "rough cost", ""], *([it.method, it.cost, it.remark] for it in found)], 3, "  ")
    print("  Costs are for the default options on one core, once compiled. A hard model can take far longer.")
    method, reason = recommendation(model, found)
    flags = [*(f"--set={it}" for it in arguments.set), *(f"--define={it}" for it in arguments.define)]
    print(f"\nRecommended\n  {reason}")
    print(f"  hpcdsge solve {shlex.join([arguments.model, *flags])} --method {method}")

"""hpcdsge check"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hpcdsge.cli import arguments as shared
from hpcdsge.errors import HpcdsgeError

if TYPE_CHECKING:
    from hpcdsge.model.model import Model


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.cli.summary import print_table
    from hpcdsge.library import load_model

    parameters, defines = (
        shared.values_of(arguments.set, "--set"),
        shared.values_of(arguments.define, "--define"),
    )
    model = load_model(arguments.model, parameters, defines)
    counts = {"variable": model.variables, "shock": model.shocks.names, "parameter": model.parameters}
    print(
        f"{model.name}: "
        + ", ".join(f"{len(names)} {kind}{'s' * (len(names) != 1)}" for kind, names in counts.items())
    )
    print("\nSteady state")
    print_table([[name, f"{value:.8g}"] for name, value in model.steady_state.items()], 1, "  ")
    print("\nStates")
    for kind, is_exogenous in (("endogenous", False), ("exogenous", True)):
        names = [state.name for state in model.structure.states if state.is_exogenous == is_exogenous]
        print(f"  {kind}: {', '.join(names) or 'none'}")
    _print_eigenvalues(model)
    _print_methods(model)


def _print_eigenvalues(model: Model) -> None:
    from hpcdsge.cli.summary import print_table
    from hpcdsge.model.linearisation import first_order

    solution = first_order(model)
    rows = [
        [f"{part:.6g}" for part in (abs(root), root.real, root.imag + 0.0)] for root in solution.eigenvalues
    ]
    print("\nEigenvalues")
    print_table([["modulus", "real", "imaginary"], *rows], 0, "  ")
    print(f"  There is one stable solution. Forward-looking: {', '.join(solution.forward) or 'none'}")


def _print_methods(model: Model) -> None:
    from hpcdsge import methods
    from hpcdsge.cli.summary import print_table
    from hpcdsge.parallel.local import LocalBackend

    rows = []
    for method in methods.METHODS:
        try:
            methods.checked_options(model, method, {}, LocalBackend())
            rows.append([method, "applies"])
        except HpcdsgeError as error:
            rows.append([method, f"not as it stands: {' '.join(str(error).split())}"])
    print("\nMethods")
    print_table(rows, 2, "  ")

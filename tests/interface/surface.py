"""Everything that users' programs may rely on, as lines. Run this module to pin today's.

The names in results are held by the kept store: see tests/store/test_format1.py.
"""

import argparse
import dataclasses
import inspect
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import hpcdsge as hd
from hpcdsge import analysis, cli, library, methods
from hpcdsge.estimation.moments.options import Options as EstimationOptions
from hpcdsge.model import chains, distributions
from hpcdsge.runner.reading import model_keys
from hpcdsge.runner.slurm.settings import SlurmSettings
from hpcdsge.store.exhibits import LAYOUTS, Numbers

PINNED = Path(__file__).with_name("public.txt")
KEPT = Path(__file__).parents[1] / "store/format1/kept.h5"
# The attributes that the manual describes. The others serve the package itself.
MODEL = (
    "name parameters states steady_state variables with_parameters shocks.names shocks.std shocks.covariance"
)
SOLUTION = "bounds diagnostics grid method model options policy"
SOLUTIONS = {
    "perturbation": "stochastic_steady_state uhlig",
    "eigen": "conditions eigenvalues matrices",
    "lq": "constraints equations rules",
    "vfi": "value",
    "pea": "coefficients replication to_dataset",
}
STORE = """analysis attrs close entries entry estimation estimations job model parameters path policy solution
steady_state tasks result command commands __enter__ __iter__"""


def surface():
    lines = [f"model {name}" for name in library.names()]
    lines += [line for name in hd.__all__ for line in described(f"hd.{name}", getattr(hd, name))]
    lines += [f"job: {key}" for key in model_keys()]
    lines += [line for command in cli.COMMANDS for line in flags(command)]
    return sorted([*lines, *attributes(), *options()])


def attributes():
    with hd.open_store(KEPT) as store:
        solved = {method: store.solution(method, model="growth") for method in SOLUTIONS}
        owners = [(f"{method} solution", solved[method], names) for method, names in SOLUTIONS.items()]
        owners += [("Model", solved["lq"].model, MODEL), ("Solution", solved["lq"], SOLUTION)]
        for title, owner, names in [*owners, ("Store", store, STORE)]:
            for name in names.split():
                yield from described(f"{title}.{name}", attrgetter(name)(owner))
        entry = store.entries[0]
        for record in (entry, entry.analyses["simulate"], store.estimations[0], next(store.tasks())):
            yield from (f"{type(record).__name__}.{field.name}" for field in dataclasses.fields(record))


def options():
    tables = {f"method {name}": methods.module_of(name).Options for name in methods.METHODS}
    tables |= {f"analysis {name}": analysis.module_of(name).Options for name in analysis.ANALYSES}
    tables |= {"estimation": EstimationOptions, "slurm": SlurmSettings, **LAYOUTS, "rows": Numbers}
    tables |= {"shock nig": distributions.NormalInverseGaussian, "shock moments": distributions.GivenMoments}
    tables |= {"shock discrete": distributions.Discrete, "chain": chains.Chain}
    return [f"{title}: {key}" for title, table in tables.items() for key in table.model_fields]


def described(name, member):
    """One line for each parameter, so that adding one breaks no line."""
    yield name
    if inspect.isfunction(member) or inspect.ismethod(member):
        for place, parameter in enumerate(inspect.signature(member).parameters.values()):
            is_positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
            bare = parameter.replace(annotation=parameter.empty)
            yield f"{name}: {f'{place}. ' * is_positional}{bare}"


def flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"hpcdsge.cli.{command}").configure(parser)
    shown = (action for action in parser._actions if action.help != argparse.SUPPRESS)
    return [
        f"hpcdsge {command}: {flag}" for action in shown for flag in action.option_strings or [action.dest]
    ]


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")

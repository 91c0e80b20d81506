"""Everything that users' programs may rely on, as lines. Run this module to pin today's."""

import argparse
import inspect
from importlib import import_module
from pathlib import Path

import hpcdsge as hd
from hpcdsge import analysis, cli, library, methods
from hpcdsge.estimation.options import Options as EstimationOptions
from hpcdsge.runner.slurm.settings import SlurmSettings
from hpcdsge.store.reading import Store

PINNED = Path(__file__).with_name("public.txt")
MEMBERS = {
    hd.Model: "name parameters states steady_state variables with_parameters",
    hd.Solution: "bounds grid policy",
    Store: "analysis close entries entry estimation job model parameters policy solution steady_state",
}


def surface():
    lines = [f"model {name}" for name in library.names()]
    for name in hd.__all__:
        lines += described(f"hd.{name}", getattr(hd, name))
    for owner, names in MEMBERS.items():
        for name in names.split():
            member = getattr(owner, name) if name not in owner.__annotations__ else None
            lines += described(f"{owner.__name__}.{name}", member)
    tables = {f"method {name}": methods.module_of(name).Options for name in methods.METHODS}
    tables |= {f"analysis {name}": analysis.module_of(name).Options for name in analysis.ANALYSES}
    tables |= {"estimation": EstimationOptions, "slurm": SlurmSettings}
    lines += [f"{title}: {key}" for title, options in tables.items() for key in options.model_fields]
    return sorted([*lines, *(line for command in cli.COMMANDS for line in flags(command))])


def described(name, member):
    """One line for each parameter, so that adding one breaks no line."""
    yield name
    if inspect.isfunction(member):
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

"""What a run says of the file as a whole: its names, and the lines that were skipped."""

import numpy as np
import xarray as xr

from hpcdsge.commands.session import Session
from hpcdsge.errors import listed, warn
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.language.source import skipped_lines
from hpcdsge.model.recipe import Recipe


def description(recipe: Recipe, session: Session) -> xr.Dataset:
    declarations = reading_of(recipe.source).declarations
    for message in session.warnings:
        warn(message)
    if unread := session.unread_settings:
        warn(f"{recipe.source.file} sets fields of options_ that are not honoured: {listed(unread, 100)}")
    if not session.commands:
        warn(
            f"{recipe.source.file} has no command, such as steady or stoch_simul, so nothing was "
            "computed; `hpcdsge check` and `hpcdsge solve` need none"
        )
    arrays = {}
    for dim, names in (
        ("variable", declarations.names("variable")),
        ("shock", declarations.random_shocks),
        ("model_parameter", declarations.names("parameter")),
    ):
        arrays[dim] = dim, np.array(names, str)
        for kind, labels, mark in (
            ("long", declarations.long_names, "_"),
            ("tex", declarations.tex_names, r"\_"),
        ):
            arrays[f"{dim}_{kind}_name"] = (
                dim,
                np.array([labels.get(name, name.replace("_", mark)) for name in names], str),
            )
    return xr.Dataset(arrays, attrs={"skipped": "\n".join(skipped_lines(session.skipped))})

"""A kind of task that the package does not have. Run this module for a command that knows it.

[gaps.LABEL] gives the largest difference in a variable between the two solutions named `between`.
"""

import os

import numpy as np
import xarray as xr

from hpcdsge.errors import OptionError, unknown
from hpcdsge.tasks import KINDS, Task


class Gap(Task):
    @property
    def needs(self):
        return [self.sibling(label) for label in self.step.options["between"]]

    def check(self, model, backend, cases):
        if (name := self.step.options["variable"]) not in model.variables:
            raise OptionError(unknown("variable", name, model.variables), key=("variable",))
        return False

    def run(self, model, needed, backend):
        points = np.outer(model.steady_state_point, [0.5, 1, 1.5])
        states = dict(zip(model.states, points, strict=True))
        first, second = (solution.policy(**states)[self.step.options["variable"]] for solution in needed)
        return xr.Dataset({"gap": abs(first - second).max()}, attrs={"process": os.getpid()})


if __name__ == "__main__":
    from hpcdsge.cli import main
    from tests.support import gaps

    KINDS["gaps"] = gaps.Gap
    raise SystemExit(main())

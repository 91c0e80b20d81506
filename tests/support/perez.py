"""The 24 cases of Pérez-García (1998), section 4."""

from itertools import product
from typing import NamedTuple

import hpcdsge as hd


class Case(NamedTuple):
    name: str  # the model and the paper's number, as in "hansen-5"
    model: str
    parameters: dict[str, float]

    def load(self):
        return hd.load_model(self.model, parameters=self.parameters)


def _numbered(model, **values):
    combinations = enumerate(product(*values.values()), 1)
    return [Case(f"{model}-{n}", model, dict(zip(values, row, strict=True))) for n, row in combinations]


_SIGMAS = (0.01, 0.02, 0.06)
CASES = [
    *_numbered("brock_mirman", sigma=_SIGMAS, eta=(0.5, 1.5, 3.0)),
    *_numbered("hansen", sigma=_SIGMAS, eta=(0.5, 1.5, 3.0)),
    *_numbered("cooley_hansen", sigma_z=_SIGMAS, g_ss=(1.015, 1.15)),
]

"""The same calibration with other equations, for a method's own use."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure


@dataclass(frozen=True, eq=False, repr=False)
class Restructured(Model):
    own: Structure
    origin: tuple[Callable[[Model], Model], Model]  # the function that made it, and from what

    @classmethod
    def make(
        cls, by: Callable[[Model], Model], model: Model, structure: Structure, added: dict[str, float]
    ) -> Model:
        parts = {field.name: getattr(model, field.name) for field in fields(Model)}
        parts["steady_values"] = {**model.steady_values, **added}
        return cls(**parts, own=structure, origin=(by, model))

    @property
    def structure(self) -> Structure:
        return self.own

    def __reduce__(self) -> tuple[Any, ...]:
        return self.origin[0], self.origin[1:]

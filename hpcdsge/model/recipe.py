"""All that makes a model what it is."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hpcdsge.model.language.source import Source
from hpcdsge.model.transforms import STANDARD


@dataclass(frozen=True)
class Recipe:
    """A pickle, `with_parameters`, a task's key and a store all keep this, and make the model from it."""

    name: str
    source: Source  # the file, with its macros and includes expanded, and the companion files that it reads
    overrides: Mapping[str, float] = field(default_factory=dict)  # the parameters set from outside the file
    shocks: Mapping[str, Any] = field(default_factory=dict)  # the distributions asked for
    transforms: tuple[str, ...] = STANDARD  # in the order in which they act
    command: int | None = None  # the one whose calibration is meant, from 1; or else the first stoch_simul
    # What the file read of earlier commands' results on its way there, as `Recorded` has it.
    results: Mapping[tuple[str, int], Any] = field(default_factory=dict, compare=False)

    @property
    def is_standard(self) -> bool:
        """Whether its transforms are those that every file gets, which stores and keys need not name."""
        return self.transforms == STANDARD

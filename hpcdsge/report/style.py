"""Each method's colour, dashes and marker, which stay the same in every figure."""

from collections.abc import Iterable
from typing import Any

# Okabe and Ito's colours, which most colour-blind readers can tell apart, then Tol's muted ones.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#CC6677", "#777777"),
)
# Accurate methods draw the same curve. Dashes let the one underneath show, and survive printing.
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)))
_MARKERS = "osD^v<>pdh"


class Styles:
    def __init__(self, labels: Iterable[str]) -> None:
        self._numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}

    @property
    def colours(self) -> dict[str, str]:
        return {label: self.colour(label) for label in self._numbers}

    def _number(self, label: str) -> int:
        return self._numbers.setdefault(label, len(self._numbers))

    def colour(self, label: str) -> str:
        return _COLOURS[self._number(label) % len(_COLOURS)]

    def line(self, label: str) -> dict[str, Any]:
        """Arguments for `Axes.plot`. The `gid` puts the method in the figure's legend."""
        dashes = _DASHES[self._number(label) % len(_DASHES)]
        return {"color": self.colour(label), "linestyle": dashes, "gid": label}

    def marker(self, label: str) -> dict[str, Any]:
        marker = _MARKERS[self._number(label) % len(_MARKERS)]
        return {"color": self.colour(label), "marker": marker, "linestyle": "", "gid": label}

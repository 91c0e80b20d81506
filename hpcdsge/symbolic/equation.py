"""An equation between two expressions, with the place where it was written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hpcdsge.symbolic.expression import KINKS, Expr, leaves, moves, walk


@dataclass(frozen=True, eq=False)
class Equation:
    left: Expr
    right: Expr
    name: str  # its name tag, or "equation 3"
    file: str
    line: int
    tags: Mapping[str, str] = field(default_factory=dict)
    # For an mcp tag with no lead: the op and gap by which it means op(residual, gap) = 0.
    bound: tuple[str, Expr] | None = None

    @cached_property
    def residual(self) -> Expr:
        return self.left - self.right

    @cached_property
    def dated(self) -> list[Expr]:
        """The variables and shocks it holds, at their dates."""
        return [leaf for leaf in leaves(self.residual) if leaf.is_dated]

    @cached_property
    def is_expectational(self) -> bool:
        return any(leaf.shift > 0 for leaf in self.dated)

    @cached_property
    def is_kinked(self) -> bool:
        return "mcp" in self.tags or any(node.op in KINKS and moves(node) for node in walk([self.residual]))

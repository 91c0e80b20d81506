"""Auxiliary variables, which leave a model with leads of one period on variables and none on shocks."""

from collections.abc import Container, Sequence
from dataclasses import replace

from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, apply, shifted, variable, walk


class Auxiliaries:
    """Each is defined by `auxiliary = term`, which like every equation holds in today's expectation."""

    def __init__(self, taken: Container[str], definitions: Sequence[Equation] = ()) -> None:
        self.terms = {each.left.name: each.right for each in definitions}
        self.origins = {each.left.name: each for each in definitions}  # the equation that needed each
        self._taken, self._variables = taken, {each.right: each.left for each in definitions}

    def standing_for(self, term: Expr) -> Expr:
        if term not in self._variables:
            name = f"aux{len(self.terms) + 1}"
            while name in self._taken:
                name += "_"
            self.terms[name], self._variables[term] = term, variable(name)
        return self._variables[term]

    def note_origin(self, equation: Equation) -> None:
        """Attribute the latest auxiliaries to an equation."""
        self.origins.update(dict.fromkeys(list(self.terms)[len(self.origins) :], equation))

    def shorten_leads(self, equation: Equation, origin: Equation) -> Equation:
        if any(_excess(leaf) > 0 for leaf in equation.dated):
            left, right = self._shortened(equation.left), self._shortened(equation.right)
            equation = replace(equation, left=left, right=right)
            self.note_origin(origin)
        return equation

    def _shortened(self, root: Expr) -> Expr:
        """Replace the smallest terms that the expectation passes through: E f(y) is not f(E y)."""
        nodes = walk([root])
        excess: dict[Expr, int] = {}
        is_known: dict[Expr, bool] = {}
        for node in nodes:
            excess[node] = max(map(excess.__getitem__, node.args), default=_excess(node))
            is_known[node] = node.shift <= 0 and all(is_known[arg] for arg in node.args)

        def is_linear(node: Expr) -> bool:
            if node.op in ("mul", "div"):
                return is_known[node.args[1]] or (node.op == "mul" and is_known[node.args[0]])
            return node.op in ("add", "sub", "neg")

        reached = {root}
        for node in reversed(nodes):
            if node in reached and is_linear(node):
                reached.update(node.args)
        new: dict[Expr, Expr] = {}
        for node in filter(reached.__contains__, nodes):
            if excess[node] <= 0:
                new[node] = node
            elif is_linear(node):
                new[node] = apply(node.op, *(new[arg] for arg in node.args))
            else:
                (new[node],) = shifted([node], -excess[node])
                for _ in range(excess[node]):
                    new[node] = self.standing_for(new[node]).at(1)
        return new[root]


def _excess(leaf: Expr) -> int:
    """By how many periods a leaf's lead is too long."""
    return leaf.shift - (leaf.op == "variable")

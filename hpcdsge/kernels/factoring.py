"""Taking what is known today out of an expectation: E[a + Σᵢ bᵢ φᵢ] = a + Σᵢ bᵢ E[φᵢ]."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hpcdsge.kernels.program import dependents
from hpcdsge.kernels.steady_values import LeafValues
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, leads, leaves, moves, number, total

Powers = dict[Expr, Expr]  # a product, as the exponent of each base
_MINUS, _HALF = number(-1), number(0.5)
_MOST_TERMS = 8
_MOST_DIGITS = 60  # a factor beyond 1e±60 would leave an integrand whose products overflow


class Term(NamedTuple):
    """A factor that is known today, kept as a product of powers, times an integrand."""

    powers: Powers
    integrand: Expr

    @property
    def factor(self) -> Expr:
        return _product(self.powers, ONE)

    @property
    def value(self) -> Expr:
        return _product(self.powers, self.integrand)


class Factored(NamedTuple):
    known: Expr
    terms: list[Term]


def factored(
    root: Expr,
    decided: Collection[Expr],
    steady_value: LeafValues,
    whole: Collection[Expr] = (),
    largest_power: float = math.inf,
) -> Factored:
    """Write an expression as a + Σᵢ bᵢ φᵢ, where a and each bᵢ are known today.

    Parameters
    ----------
    root : Expr
    decided : collection of Expr
        Today's variables that should stay out of the integrands. Terms are joined into one unless their
        factors differ in these.
    steady_value : callable
        A factor is taken out of a fractional power or a logarithm only if it is positive in the steady state.
    whole : collection of Expr, optional
        Nodes that are neither factored nor joined with other terms.
    largest_power : float, optional
        A factor with a larger exponent stays inside a power, unless it is today's value of a variable whose
        lead is there too, as in a growth rate.

    Returns
    -------
    Factored
    """
    algebra = _Algebra(set(decided), steady_value, set(whole), largest_power)
    found: dict[Expr, Factored] = {}
    for node in dependents([root], set(leads(root))):
        parts = [found.get(arg, Factored(arg, [])) for arg in node.args]
        found[node] = algebra.of(node, parts) if parts and node not in whole else _atom(node)
    return found.get(root, Factored(root, []))


@dataclass(frozen=True)
class _Algebra:
    """How each operation combines arguments that are already factored."""

    decided: set[Expr]
    steady_value: LeafValues
    whole: set[Expr]
    largest_power: float

    def of(self, node: Expr, parts: list[Factored]) -> Factored:
        a, b = parts[0], parts[-1]
        match node.op:
            case "neg":
                return _scaled(a, {_MINUS: ONE}, -a.known)
            case "add":
                return Factored(a.known + b.known, self._grouped([*a.terms, *b.terms]))
            case "sub":
                negated = _scaled(b, {_MINUS: ONE}, ZERO).terms
                return Factored(a.known - b.known, self._grouped([*a.terms, *negated]))
            case "mul" | "div" if not b.terms:
                sign = ONE if node.op == "mul" else _MINUS
                return _scaled(a, _powers(b.known, sign), apply(node.op, a.known, b.known))
            case "mul" if not a.terms:
                return _scaled(b, _powers(a.known, ONE), a.known * b.known)
            case "mul" | "div":
                return self._multiplied(node, a, b)
            case "pow" | "sqrt" if node.op == "sqrt" or not b.terms:
                return self._raised(node, a, _HALF if node.op == "sqrt" else b.known)
            case "exp" | "pow" if (node.op == "exp" or not a.terms) and moves(b.known):
                return self._exponential(node, b)
            case "log":
                outside, inside = _pulled_out(node.args[0], a, self._is_positive)
                known = total(exponent * apply("log", base) for base, exponent in outside.items())
                return Factored(known, [Term({}, apply("log", inside))])
        return _atom(node)

    def _multiplied(self, node: Expr, a: Factored, b: Factored) -> Factored:
        left = self._summands(node.args[0], a)
        if node.op == "mul":
            right = self._summands(node.args[1], b)
        else:
            powers, below = _single_term(node.args[1], b)
            right = [Term({base: -exponent for base, exponent in powers.items()}, below)]
        terms = [
            Term(_merged(x.powers, y.powers), apply(node.op, x.integrand, y.integrand))
            for x in left
            for y in right
        ]
        known = total(term.factor for term in terms if term.integrand is ONE)
        terms = self._grouped([term for term in terms if term.integrand is not ONE])
        return Factored(known, terms if len(terms) <= _MOST_TERMS else [_joined(terms)])

    def _raised(self, node: Expr, base: Factored, exponent: Expr) -> Factored:
        ahead = {leaf.name for leaf in leads(node)}

        def may_leave(factor: Expr, power: Expr) -> bool:
            level, size = evaluate([factor, power * exponent], self.steady_value)
            is_whole = exponent.op == "number" and exponent.value % 1 == 0
            is_growth = all(leaf.name in ahead for leaf in leaves(factor) if leaf.is_dated)
            return bool(
                (level > 0 or is_whole)
                and (is_growth or abs(size) <= self.largest_power)
                and abs(size * math.log10(abs(level) or 1)) < _MOST_DIGITS
            )

        outside, inside = _pulled_out(node.args[0], base, may_leave)
        powers = {factor: _times(power, exponent) for factor, power in outside.items()}
        return Factored(ZERO, [Term(powers, apply(node.op, inside, *node.args[1:]))])

    def _exponential(self, node: Expr, exponent: Factored) -> Factored:
        def raised(power: Expr) -> Expr:
            return apply(node.op, *node.args[:-1], power)

        pieces = ({raised(piece): sign} for piece, sign in _pieces(exponent.known, ("add", "sub", "neg")))
        return Factored(ZERO, [Term(_merged(*pieces), raised(total(term.value for term in exponent.terms)))])

    def _is_positive(self, factor: Expr, _: Expr) -> bool:
        return bool(evaluate([factor], self.steady_value)[0] > 0)

    def _summands(self, node: Expr, parts: Factored) -> list[Term]:
        terms = self._grouped(_with_known(parts))
        return terms if len(terms) > 1 else [_single_term(node, parts)]

    def _grouped(self, terms: Sequence[Term]) -> list[Term]:
        groups: dict[object, list[Term]] = {}
        for term in terms:
            key = frozenset(item for item in term.powers.items() if self.decided & set(leaves(*item)))
            named = frozenset(dependents([term.integrand], self.whole)) & self.whole
            groups.setdefault((key, named), []).append(term)
        return [_joined(group) for group in groups.values()]


def _atom(node: Expr) -> Factored:
    return Factored(ZERO, [Term({}, node)])


def _scaled(parts: Factored, powers: Powers, known: Expr) -> Factored:
    return Factored(known, [Term(_merged(term.powers, powers), term.integrand) for term in parts.terms])


def _with_known(parts: Factored) -> list[Term]:
    return parts.terms if parts.known is ZERO else [Term(_powers(parts.known, ONE), ONE), *parts.terms]


def _single_term(node: Expr, parts: Factored) -> Term:
    """The node as a single term, and just as it was written if nothing factors out."""
    term = _joined(_with_known(parts))
    return term if term.powers else Term({}, node)


def _pulled_out(node: Expr, parts: Factored, may_leave: Callable[[Expr, Expr], bool]) -> tuple[Powers, Expr]:
    """The known factors that may be taken out of a node, and what remains of it."""
    powers, integrand = _single_term(node, parts)
    outside = {base: exponent for base, exponent in powers.items() if may_leave(base, exponent)}
    return outside, _product(_without(powers, outside), integrand) if outside else node


def _joined(terms: Sequence[Term]) -> Term:
    """A sum of terms as one term, whose factor is what they all have in common."""
    common = {
        base: exponent
        for base, exponent in terms[0].powers.items()
        if all(term.powers.get(base) is exponent for term in terms)
    }
    return Term(common, total(_product(_without(term.powers, common), term.integrand) for term in terms))


def _pieces(node: Expr, operations: tuple[str, ...]) -> list[tuple[Expr, Expr]]:
    """The summands of a sum or the factors of a product, each with 1, or -1 if it is inverted."""
    pieces, waiting = [], [(node, ONE)]
    while waiting:
        node, sign = waiting.pop()
        if node.op in operations:
            signs = [*[sign] * (len(node.args) - 1), sign if node.op == operations[0] else -sign]
            waiting.extend(reversed(list(zip(node.args, signs, strict=True))))
        else:
            pieces.append((node, sign))
    return pieces


def _powers(node: Expr, exponent: Expr) -> Powers:
    def power(piece: Expr, sign: Expr) -> Powers:
        if piece.op == "neg":
            return _merged({_MINUS: ONE}, _powers(piece.args[0], sign))
        return {piece.args[0]: _times(sign, piece.args[1])} if piece.op == "pow" else {piece: sign}

    return _merged(*(power(piece, sign * exponent) for piece, sign in _pieces(node, ("mul", "div"))))


def _times(a: Expr, b: Expr) -> Expr:
    return -b if a is _MINUS else a * b


def _merged(*products: Powers) -> Powers:
    powers: Powers = {}
    for base, exponent in (item for product in products for item in product.items()):
        before = powers.pop(base, ZERO)
        after = ZERO if before is -exponent else before + exponent
        if base is _MINUS and after.op == "number":
            after = number(after.value % 2)
        if after is not ZERO and base is not ONE:
            powers[base] = after
    return powers


def _without(powers: Powers, bases: Iterable[Expr]) -> Powers:
    return {base: exponent for base, exponent in powers.items() if base not in bases}


def _product(powers: Powers, last: Expr) -> Expr:
    above, below = ONE, ONE
    for base, exponent in _without(powers, [_MINUS]).items():
        if exponent is _MINUS:
            below *= base
        else:
            above *= base**exponent
    value = above * last / below
    return -value if _MINUS in powers else value

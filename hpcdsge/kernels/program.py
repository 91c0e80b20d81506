"""What a kernel computes, in the form that the emitter takes."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from hpcdsge.symbolic.expression import ONE, Expr, apply, number, walk

_LONGEST_PRODUCT = 16


@dataclass(frozen=True)
class Loop:
    """In each lane, `carried` starts at `initial` and takes the values of `update` until `done` holds.

    `done` and `update` are both computed from the old values, and the last update is still made. `done` must
    come to hold, since nothing else ends the loop.
    """

    carried: tuple[Expr, ...]
    initial: tuple[Expr, ...]
    update: tuple[Expr, ...]
    done: Expr

    @property
    def expressions(self) -> tuple[Expr, ...]:
        return *self.initial, *self.update, self.done


@dataclass(frozen=True)
class Program:
    """Outputs as functions of inputs and of the loops' final values. Other leaves are run-time constants."""

    inputs: tuple[Expr, ...]
    loops: tuple[Loop, ...]
    outputs: tuple[Expr, ...]

    @classmethod
    def lowered(cls, inputs: Sequence[Expr], loops: Sequence[Loop], outputs: Sequence[Expr]) -> Program:
        """The program with its powers written as products, exponentials and logarithms."""
        plain = cls(tuple(inputs), tuple(loops), tuple(outputs))
        new: dict[Expr, Expr] = {}
        for node in walk(plain._expressions):
            args = [new[arg] for arg in node.args]
            if not args or node not in plain.varying:
                new[node] = node
            elif node.op == "pow" and node.args[1] not in plain.varying:
                new[node] = _power(*args)
            else:
                new[node] = apply(node.op, *args)

        def lower(nodes: Iterable[Expr]) -> tuple[Expr, ...]:
            return tuple(new[node] for node in nodes)

        loops = [
            Loop(loop.carried, lower(loop.initial), lower(loop.update), new[loop.done]) for loop in loops
        ]
        return cls(plain.inputs, tuple(loops), lower(outputs))

    @cached_property
    def _expressions(self) -> list[Expr]:
        return [*(node for loop in self.loops for node in loop.expressions), *self.outputs]

    @cached_property
    def varying(self) -> dict[Expr, None]:
        """The nodes that differ from point to point, each after its arguments."""
        sources = [*self.inputs, *(leaf for loop in self.loops for leaf in loop.carried)]
        return dict.fromkeys(sources) | dependents(self._expressions, set(sources))

    @cached_property
    def constants(self) -> list[Expr]:
        """The largest expressions of parameters alone, which are computed once and passed in."""
        return [node for node in frontier(self._expressions, self.varying) if node.op != "number"]

    @cached_property
    def constant_slots(self) -> dict[Expr, int]:
        return {node: slot for slot, node in enumerate(self.constants)}

    @cached_property
    def fingerprint(self) -> str:
        """Text, free of any name, that two programs share only if their machine code is the same."""
        place = {node: index for index, node in enumerate([*self.constants, *self.varying])}

        def refer(nodes: Iterable[Expr]) -> list[int | str]:
            return [place.get(node, node.value.hex()) for node in nodes]

        steps = [(node.op, refer(node.args)) for node in self.varying if node.args]
        loops = [(refer(loop.carried), refer(loop.expressions)) for loop in self.loops]
        return repr((len(self.constants), refer(self.inputs), steps, loops, refer(self.outputs)))


def dependents(roots: Iterable[Expr], sources: Collection[Expr]) -> dict[Expr, None]:
    """The nodes under `roots` that depend on any of `sources`, each after its arguments."""
    found: dict[Expr, None] = {}
    for node in walk(roots):
        if node in sources or any(arg in found for arg in node.args):
            found[node] = None
    return found


def frontier(roots: Sequence[Expr], inside: Collection[Expr]) -> list[Expr]:
    """The largest subexpressions of `roots` that are not among `inside`."""
    used = [*(arg for node in inside for arg in node.args), *roots]
    return [node for node in dict.fromkeys(used) if node not in inside]


def _power(base: Expr, exponent: Expr) -> Expr:
    if exponent.op == "number" and abs(exponent.value) <= _LONGEST_PRODUCT and exponent.value % 1 == 0:
        product = _repeated_product(base, abs(int(exponent.value)))
        return product if exponent.value > 0 else 1 / product
    if exponent.op == "sub" and exponent.args[1] is ONE:
        # A derivative's x^(a-1) reuses x^a.
        return apply("select", base, _power(base, exponent.args[0]) * (1 / base), number(0) ** exponent)
    size = apply("exp", exponent * apply("log", apply("abs", base)))
    signed = apply("select", apply("lt", base, 0), number(-1) ** exponent * size, size)
    return apply("select", exponent, signed, ONE)


def _repeated_product(base: Expr, count: int) -> Expr:
    if count <= 1:
        return base if count else ONE
    half = _repeated_product(base, count // 2)
    return half * half * base if count % 2 else half * half

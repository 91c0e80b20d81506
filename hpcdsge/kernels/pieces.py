"""A large Program as a sequence of short pieces, which pass values on through numbered slots of memory.

LLVM schedules instructions and allocates registers in a time that grows at least as the square of a
function's length, and fastest with its stores. With one function for each piece, the time is linear.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hpcdsge.kernels.program import Loop, Program, dependents, frontier
from hpcdsge.symbolic.expression import Expr, apply, symbol

# Each is 1 or 0: whether a lane holds a point, and whether its loop goes on. They have the first two slots.
PRESENT, ACTIVE = symbol("lane is present"), symbol("lane is active")
PRESENT_SLOT, ACTIVE_SLOT = 0, 1
_STEPS = 128  # in a piece


class Step(NamedTuple):
    """Give the value of `node` to `target`, which is the node itself or a leaf that a loop carries."""

    node: Expr
    target: Expr
    is_computed: bool = False  # here, and not by an earlier step


@dataclass
class Piece:
    steps: Sequence[Step]
    loads: dict[Expr, int] = field(default_factory=dict)  # the slots of the values that it takes over
    stores: dict[Expr, int] = field(default_factory=dict)  # and of the targets that are needed later
    outputs: list[tuple[int, int]] = field(default_factory=list)  # each row to write after it, and its slot


class Plan:
    """The `inputs`, as rows with their slots, are read first, since outputs may overwrite them.

    Then the `pieces` run in order. Those in each range of `loops` repeat while any lane is `ACTIVE`.
    """

    def __init__(self, program: Program) -> None:
        self.pieces, self.loops = list[Piece](), list[range]()
        self._varying, self._known = {*program.varying, PRESENT}, set(program.inputs)
        self._carried = {PRESENT: PRESENT_SLOT, ACTIVE: ACTIVE_SLOT}
        for loop in program.loops:
            self._add_loop(loop)
        first = len(self.pieces)
        ready = [node for node in program.outputs if node in self._known or node not in self._varying]
        self._add([*(Step(node, node) for node in dict.fromkeys(ready)), *self._computing(program.outputs)])

        # Each output is written as soon as it is known, which frees its slot.
        last = enumerate(self.pieces[first:], first)
        written = {step.node: index for index, piece in last for step in piece.steps}
        self.inputs = [(row, len(self._carried) + row) for row in range(len(program.inputs))]
        self.slot_count = self._assign_slots(program.inputs, {n: written[n] for n in program.outputs})
        for row, node in enumerate(program.outputs):
            piece = self.pieces[written[node]]
            piece.outputs.append((row, piece.stores[node]))

    def _add(self, steps: Sequence[Step]) -> None:
        self.pieces += [Piece(steps[first : first + _STEPS]) for first in range(0, len(steps), _STEPS)]

    def _computing(self, roots: Sequence[Expr]) -> list[Step]:
        """The steps for what is not yet known of `roots`, each after its arguments."""
        steps, stack = [], list(roots)[::-1]
        while stack:
            node = stack[-1]
            if node in self._known or node not in self._varying:
                stack.pop()
            elif waiting := [arg for arg in node.args if arg in self._varying and arg not in self._known]:
                stack.extend(reversed(waiting))
            else:
                self._known.add(stack.pop())
                steps.append(Step(node, node, True))
        return steps

    def _add_loop(self, loop: Loop) -> None:
        carried, inside = (*loop.carried, ACTIVE), [*loop.update, loop.done]
        for leaf in loop.carried:
            self._carried.setdefault(leaf, len(self._carried))
        steps = self._computing([*frontier(inside, dependents(inside, set(carried))), *loop.initial])
        self._add([*steps, *map(Step, (*loop.initial, PRESENT), carried)])

        # A lane that is done keeps its values, so no point depends on its neighbours.
        update = *loop.update, apply("select", loop.done, 0, 1)
        new = [apply("select", ACTIVE, value, leaf) for value, leaf in zip(update, carried, strict=True)]
        self._varying.update(dependents(new, set(carried)))
        self._known.update(carried)
        outside, first = self._known.copy(), len(self.pieces)
        self._add([*self._computing(new), *map(Step, new, carried)])
        self.loops.append(range(first, len(self.pieces)))
        self._known = outside

    def _assign_slots(self, inputs: Sequence[Expr], written: dict[Expr, int]) -> int:
        """A slot is used again once no later piece, and no later round of a loop, needs its value."""
        slots = self._carried | {leaf: slot for leaf, (_, slot) in zip(inputs, self.inputs, strict=True)}
        taken = [dict.fromkeys(self._taken_over(piece)) for piece in self.pieces]
        last_use = {node: index for index, nodes in enumerate(taken) for node in nodes}
        for loop in self.loops:
            own = {step.target for index in loop for step in self.pieces[index].steps}
            for node in (node for index in loop for node in taken[index] if node not in own):
                last_use[node] = max(last_use[node], loop[-1])
        last_use |= {node: max(index, last_use.get(node, 0)) for node, index in written.items()}
        expiring: list[list[Expr]] = [[] for _ in self.pieces]
        for node in (node for node in last_use if node not in self._carried):
            expiring[last_use[node]].append(node)

        free, count = list[int](), len(self._carried) + len(inputs)
        for index, piece in enumerate(self.pieces):
            piece.loads = {node: slots[node] for node in taken[index]}
            for _, target, _ in piece.steps:
                if target in self._carried or target in written or last_use.get(target, 0) > index:
                    if target not in slots:
                        slots[target], count = (free.pop(), count) if free else (count, count + 1)
                    piece.stores[target] = slots[target]
            free += [slots.pop(node) for node in expiring[index]]
        return count

    def _taken_over(self, piece: Piece) -> Iterator[Expr]:
        own = set[Expr]()
        for step in piece.steps:
            needed = step.node.args if step.is_computed else (step.node,)
            yield from (each for each in needed if each in self._varying and each not in own)
            if step.is_computed:
                own.add(step.node)

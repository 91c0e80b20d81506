"""A model's constraints as switches between regimes, and its linearisation in each regime."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcdsge.deterministic.system import bounded_residual
from hpcdsge.errors import ComputationError, InputError
from hpcdsge.model.language.source import Place
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.model_file import ModelFile
from hpcdsge.model.transforms.occbin import TIE, Constraint, regime_of
from hpcdsge.numerics import Floats
from hpcdsge.numerics.refinement import LinearModel
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import ZERO, Expr, apply, leaves, moves, symbol, variable, walk
from hpcdsge.symbolic.scalar import ScalarTape


class Switches:
    """The equations, in which a symbol for each constraint chooses between two branches.

    A max, min, abs or mcp tag gets a further variable, the gap between its branches. That gap is linearised
    with all the rest, so the regime changes exactly where the linear branches cross.
    """

    def __init__(self, file: ModelFile) -> None:
        file.require_own_equations("a piecewise-linear solution")
        written = file.equations
        self.constraints = list(file.occbin.constraints.values())
        self.equations = [*written.dynamic, *written.expectations]
        self.variables = [*written.variables, *(each.left.name for each in written.expectations)]
        self.gaps: dict[str, Expr] = {}  # with the kinks inside them as they were written
        self._switched: dict[Expr, Expr] = {}
        self._definitions: list[Expr] = []
        self.residuals = [
            self._either(file.occbin.versions.get(each.name, [each])) for each in list(self.equations)
        ]
        self.residuals += self._definitions
        self.variables += self.gaps
        self.flags = [_flag(each.name) for each in self.constraints]
        self.derivatives = {
            (row, leaf): derivative
            for row, residual in enumerate(self.residuals)
            for leaf, derivative in gradient(residual).items()
        }
        self.tape = ScalarTape([*self.residuals, *self.derivatives.values()])
        self.conditions = Tape([gap for each in self.constraints for gap in (each.bind, each.relax)])

    def _either(self, versions: Sequence[Equation]) -> Expr:
        first, names = versions[0], list(dict.fromkeys(name for each in versions for name in regime_of(each)))
        for binding in product((False, True), repeat=len(names)):
            regime = dict(zip(names, binding, strict=True))
            if (count := sum(regime_of(each).items() <= regime.items() for each in versions)) != 1:
                state = " and ".join(f"'{name}' {'binds' if regime[name] else 'is slack'}" for name in names)
                cause = f"{first.name} has {count or 'no'} versions for the regime in which {state}"
                raise InputError(cause, first.file, first.line)
        residual = ZERO
        for each in versions:
            own = self._without_kinks(bounded_residual(each), each)
            for name, binds in regime_of(each).items():
                own = apply("select", _flag(name), *((own, ZERO) if binds else (ZERO, own)))
            residual += own
        return residual

    def _without_kinks(self, root: Expr, equation: Equation) -> Expr:
        new = self._switched
        for node in (node for node in walk([root]) if node not in new):
            args = [new[arg] for arg in node.args]
            if node.op in ("sign", "lt", "le", "eq", "ne") and any(x.op == "variable" for x in leaves(node)):
                cause = "a piecewise-linear solution cannot follow a comparison or sign(); use max or min"
                raise InputError(cause, equation.file, equation.line)
            if node.op not in ("max", "min", "abs") or not moves(node):
                new[node] = apply(node.op, *args) if args else node
                continue
            name = equation.name
            while name in (each.name for each in self.constraints):
                name += "'"
            gap = variable(f"the gap of {name}")
            self.gaps[gap.name] = _gap(node.op, node.args)
            self._definitions.append(gap - _gap(node.op, args))
            self.equations.append(equation)
            self.constraints.append(Constraint(name, gap, -gap, Place(equation.file, equation.line)))
            new[node] = apply("select", _flag(name), args[0], -args[0] if node.op == "abs" else args[1])
        return new[root]


def _flag(name: str) -> Expr:
    return symbol(f"the regime of {name}")


def _gap(op: str, args: Sequence[Expr]) -> Expr:
    """It is positive where a kink takes its first branch."""
    return args[0] if op == "abs" else args[0] - args[1] if op == "max" else args[1] - args[0]


class Linear(NamedTuple):
    """past @ s + present @ y + ahead @ y' = 0, in deviations from the steady state."""

    past: Floats
    present: Floats
    ahead: Floats


class Regimes:
    """A calibrated model, linearised in each regime at the one steady state.

    The state s holds the lags of variables, today's and past innovations, and last a constant 1. It moves by
    s' = drift @ s + from_current @ y. A regime marks the constraints that are not as in the steady state.
    """

    def __init__(self, model: Model) -> None:
        first_order(model)  # it says why, if the reference regime has no unique stable solution
        self._switches = switches = model.structure.derived(Switches, lambda: Switches(model.file))
        self.names = [each.name for each in switches.constraints]
        self._values = {**model.parameters, **model.steady_values}
        self._values |= dict(zip(model.shocks.names, model.shocks.mean.tolist(), strict=True))
        gaps = Tape(list(switches.gaps.values()))(lambda leaf: self._values[leaf.name])
        self._values |= dict(zip(switches.gaps, map(float, gaps), strict=True))
        self._reference = np.array(
            [False] * (len(self.names) - len(gaps)) + [gap > TIE for gap in gaps], bool
        )

        # Longer leads get variables of their own. Future innovations are expected to be zero.
        dated = [leaf for _, leaf in switches.derivatives]
        far = (x.at(k) for x in dated if x.op == "variable" for k in range(1, x.shift))
        self._columns = {
            x: j for j, x in enumerate(dict.fromkeys([*map(variable, switches.variables), *far]))
        }
        lags = (x.at(-k) for x in dated for k in range(x.op == "variable", 1 - x.shift))
        self.states = {leaf: j for j, leaf in enumerate(dict.fromkeys(lags))}
        count = len(self.states) + 1
        self.drift, self.from_current = np.zeros((count, count)), np.zeros((count, len(self._columns)))
        self.drift[-1, -1] = 1
        for leaf, row in self.states.items():
            if (later := leaf.at(leaf.shift + 1)) in self.states:
                self.drift[row, self.states[later]] = 1
            elif leaf.op == "variable":
                self.from_current[row, self._columns[later]] = 1
        self.steady = np.array([self._values[leaf.name] for leaf in self._columns])

        past, present, ahead = self.linear(np.zeros(len(self.names), bool))
        core = LinearModel(past[:, :-1], present, ahead, self.drift[:-1, :-1], self.from_current[:-1])
        path = core.saddle_path(np.array(ahead.any(axis=0)))
        if path.verdict != "unique":
            raise ComputationError("the regime of the steady state has no unique stable solution")
        self.rule = np.c_[core.solution(path.jumps)[0], np.zeros(len(present))]  # y = rule @ s

    def linear(self, regime: np.ndarray) -> Linear:
        switches, size = self._switches, len(self._columns)
        flags = dict(zip(switches.flags, (regime ^ self._reference).astype(float).tolist(), strict=True))
        values = switches.tape(
            {x: flags[x] if x in flags else self._values[x.name] for x in switches.tape.leaves}
        )
        count = len(switches.residuals)
        past, present, ahead = (
            np.zeros((size, len(self.drift))),
            np.zeros((size, size)),
            np.zeros((size, size)),
        )
        past[:count, -1] = values[:count]
        for (row, leaf), value in zip(switches.derivatives, values[count:], strict=True):
            if leaf in self.states:
                past[row, self.states[leaf]] = value
            elif leaf.op == "variable":
                (ahead if leaf.shift else present)[row, self._columns[leaf.at(max(leaf.shift - 1, 0))]] = (
                    value
                )
        for leaf, row in list(self._columns.items())[count:]:
            present[row, row], ahead[row, self._columns[leaf.at(leaf.shift - 1)]] = 1, -1
        if not (is_finite := np.isfinite(np.hstack([past, present, ahead])).all(axis=1)).all():
            equation = switches.equations[is_finite.argmin()]
            raise ComputationError(
                f"{equation.file}, line {equation.line}: {equation.name} cannot be linearised at the steady "
                f"state when {self.described(regime)}"
            )
        return Linear(past, present, ahead)

    def violations(self, deviations: Floats, regimes: np.ndarray) -> np.ndarray:
        """Where (periods, constraints) a path's own conditions contradict the regimes that gave it."""

        def value_of(leaf: Expr) -> Floats | float:
            level = self._values[leaf.name]
            return level + deviations[:, self._columns[leaf]] if leaf.op == "variable" else level

        gaps, flags = self._switches.conditions(value_of), regimes ^ self._reference
        wrong = np.empty_like(regimes)
        for j in range(len(self.names)):
            # Where a condition is not a number, as with the logarithm of a negative level, it is left too.
            wrong[:, j] = ~(np.where(flags[:, j], gaps[2 * j + 1], gaps[2 * j]) <= TIE)
        return wrong

    def described(self, regime: np.ndarray) -> str:
        names = [f"'{name}'" for name, is_left in zip(self.names, regime, strict=True) if is_left]
        return f"{' and '.join(names)} {'are' if names[1:] else 'is'} out of the steady state's regime"

"""The blocks that set numbers: initval, endval, histval, shocks and steady_state_model."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from hpcdsge.model.language.calibration import Run
from hpcdsge.model.language.covariance import correlation_of, covariance_of
from hpcdsge.model.language.matlab.faults import FAILURES, Failure, fault_of
from hpcdsge.model.language.matlab.values import Unknown, flat, known, reals
from hpcdsge.model.language.options import Written
from hpcdsge.model.language.parsing import parse, start_of
from hpcdsge.model.language.scopes import ClosedFormScope, StatementScope
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment, Place
from hpcdsge.model.language.translation import translate
from hpcdsge.symbolic.expression import Expr, apply, variable

_PERIODS = re.compile(r"([0-9]{1,6})(?:\s*:\s*([0-9]{1,6}))?|[^\s,]")
_WEIGHT = re.compile(r"(\w+|[^\s;])(?:\s*,\s*(\w+))?([^;]*)")


def items(script: Script, body: Fragment, start: str) -> Iterator[Any]:
    for item in parse(body, start).children:
        script.place = body.place(start_of(item))
        yield item


def read_levels(script: Script, block: Written) -> None:
    """An initval or endval block. A guess may rest on earlier guesses; a shock's mean must be exact."""

    def begin(run: Run) -> None:
        run.initial = None
        if block.name == "endval":  # after an earlier endval, paths start from that one
            run.initial = run.copy()

    script.aside(begin)
    for item in items(script, block.body, "assignments"):
        if item.data == "outputs":
            raise script.place.error("only steady_state_model can assign several names at once")
        target = script.declarations.find(str(item.children[0]), script.place, "variable", "shock")
        scope = StatementScope(script, is_guess=target.op == "variable")
        script.set_level(target, translate(item.children[-1], block.body, scope))


def read_history(script: Script, block: Written) -> None:
    scope, history = StatementScope(script, is_strict=False), {}
    for item in items(script, block.body, "history"):
        name, period, value = item.children
        script.declarations.find(str(name), script.place, "variable", "shock")
        if (date := translate(period, block.body, scope)).op != "number" or not date.value.is_integer():
            raise script.place.error("histval needs a whole number for a period")
        history[str(name), int(date.value)] = script.assign(
            script.fresh(name), translate(value, block.body, scope)
        )
    script.aside(lambda run: setattr(run, "history", history))


def read_homotopy(script: Script, body: Fragment) -> list[tuple[Expr, Expr]]:
    """The values at which homotopy_setup ends. The solver finds its own way there."""
    scope = StatementScope(script)
    return [
        (
            script.declarations.find(str(item.children[0]), script.place, "parameter", "shock"),
            script.assign(script.fresh(str(item.children[0])), translate(item.children[-1], body, scope)),
        )
        for item in items(script, body, "homotopy")
    ]


def read_weights(script: Script, block: Written) -> None:
    """optim_weights: a variable, or two with a comma between them, and a weight."""
    scope, table = StatementScope(script, is_strict=False), dict[tuple[str, ...], list[Expr]]()
    for line in _WEIGHT.finditer(block.body.text):
        script.place, text = block.body.place(line.start()), block.body.part(*line.span(3))
        first, second = (
            script.declarations.find(name, script.place, "variable").name
            for name in (line[1], line[2] or line[1])
        )
        if (first, second) in table:
            raise script.place.error(
                f"optim_weights has two weights for {line[1]}{(line[2] and ', ' + second) or ''}"
            )
        weight = translate(parse(text, "expression"), text, scope)
        table[first, second] = [script.assign(script.fresh("a weight"), weight)]
    script.aside(lambda run: run.tables.update({block.name: table}))


def read_bounds(script: Script, block: Written) -> None:
    """osr_params_bounds: a parameter, its lower bound and its upper bound."""
    scope, table = StatementScope(script, is_strict=False), dict[tuple[str, ...], list[Expr]]()
    for item in items(script, block.body, "homotopy"):
        name, *bounds = item.children
        if len(bounds) != 2:
            raise script.place.error(f"{name} needs a lower and an upper bound, either of which may be Inf")
        table[(script.declarations.find(str(name), script.place, "parameter").name,)] = [
            script.assign(script.fresh("a bound"), translate(each, block.body, scope)) for each in bounds
        ]
    script.aside(lambda run: run.tables.update({block.name: table}))


def read_shocks(script: Script, block: Written) -> None:
    """A shocks or mshocks block."""
    body, seen = block.body, set()
    kind = "surprise" if "surprise" in block.options else "multiples" if block.name == "mshocks" else "levels"
    kind = "multiples of initval" if "relative_to_initval" in block.options else kind
    if "overwrite" in block.options:
        script.aside(lambda run: run.paths.pop(kind, None))
        for table in ("covariances", "measurement_errors") if kind == "levels" else ():
            script.act(partial(_clear, table), partial(_clear, table))
    for item in sorted(parse(body, "shocks").children, key=lambda item: item.data == "correlation"):
        place = script.place = body.place(start_of(item))
        if item.data == "path":
            script.aside(partial(_set_path, kind, place, *map(str, item.children)))
            continue
        names, find = [str(name) for name in item.children[:-1]], script.declarations.find
        is_error = all(script.declarations.leaves.get(name) is variable(name) for name in names)
        first, second = (
            name if is_error else find(name, place, "shock").name for name in (names[0], names[-1])
        )
        entry = covariance_of(first, second)
        script.measurement_errors.update(names if is_error else ())
        value = translate(item.children[-1], body, StatementScope(script, is_strict=not is_error))
        if entry in seen and not is_error:
            raise place.error(f"the {entry.name} is set twice in one shocks block")
        seen.add(entry)
        if item.data == "deviation":
            value *= value
        elif item.data == "covariance":
            script.aside(partial(_forget_correlation, first, second))
        elif item.data == "correlation":
            script.assign(correlation_of(first, second), value)
            value *= apply("sqrt", covariance_of(first, first) * covariance_of(second, second))
        script.set_covariance(first, second, value, "measurement_errors" if is_error else "covariances")


def _forget_correlation(first: str, second: str, run: Run) -> None:
    run.values.pop(correlation_of(first, second), None)


def _clear(table: str, run: Run, fault: Any = None) -> None:
    for first, second in getattr(run, table):
        _forget_correlation(first, second, run)
    for entry in (covariance_of(*pair) for pair in getattr(run, table)):
        if fault:
            run.forget(entry, fault)
        elif entry not in run.fixed:
            run.values[entry] = 0.0


def _set_path(kind: str, place: Place, name: str, periods: str, values: str, run: Run) -> None:
    """`var name; periods 1:3 5; values 0.1 (v);`, where a value may be a vector as long as its range."""
    try:
        path: Mapping[tuple[str, int], float] = known(run.paths.get(kind, {}))
        spans = [range(int(each[1]), int(each[2] or each[1]) + 1) for each in _PERIODS.finditer(periods)]
        (cell,) = run.evaluate(f"{{{' '.join(values.split())}}}", run.declarations.leaves, place)
        if name not in run.declarations.names("shock") or len(spans) != cell.items.size:
            raise Failure("it needs a shock, and one value for each period or range")
        for span, value in zip(spans, flat(cell), strict=True):
            run.machine.spend(len(span) + len(path) // 100)
            numbers = flat(reals(value)).tolist()
            dated = zip(span, numbers * len(span) if len(numbers) == 1 else numbers, strict=True)
            path = {**path, **{(name, period): number for period, number in dated}}
        run.paths[kind] = path
    except FAILURES as error:
        run.paths[kind] = Unknown(fault_of(error, f"the path of {name}", place))


def read_covariance(script: Script, matrix: Fragment) -> None:
    """`Sigma_e = [...]`: a full matrix, or either triangle."""
    names, place = script.declarations.random_shocks, script.place
    rows = [
        row
        for row in re.split(r"[;\n]", matrix.text.strip().removeprefix("[").removesuffix("]"))
        if row.strip()
    ]

    def set_all(run: Run) -> None:
        try:
            found = [flat(reals(*run.evaluate(f"[{row}]", {}, place))).tolist() for row in rows]
        except FAILURES as error:
            raise fault_of(error, "Sigma_e", place).error() from None
        count, lengths = len(names), list(map(len, found))
        if lengths == list(range(1, count + 1)):
            found = [[row[i] for row in found[i:]] for i in range(count)]
        elif lengths not in ([count] * count, list(range(count, 0, -1))):
            raise place.error(f"Sigma_e must be a matrix of {count} rows and columns, or a triangle of one")
        for i, row in enumerate(found):
            for j in range(i, count):
                run.set_covariance(names[i], names[j], row[j - count], place)

    script.act(set_all)


def read_closed_form(scope: ClosedFormScope, body: Fragment) -> None:
    script = scope.script
    for item in items(script, body, "assignments"):
        names = list(map(str, item.children[:-1]))
        values = [translate(item.children[-1], body, scope)]
        if item.data == "outputs" and len(names) > 1:
            if values[0] not in script.borrowed:
                raise script.place.error("only a MATLAB function can give several values")
            call, values = script.borrowed[values[0]], list(map(script.fresh, names))
            script.fetch(values, call)
        for name, value in zip(names, values, strict=True):
            if name in script.declarations.leaves:
                script.assign(script.declarations.find(name, script.place, "variable", "parameter"), value)
            else:
                scope.locals[name] = script.assign(script.fresh(name), value)

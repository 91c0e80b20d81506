"""The blocks that set numbers: initval, shocks and steady_state_model."""

from collections.abc import Iterator
from typing import Any

from lark import Tree

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.parsing import parse, start_of
from hpcdsge.model.language.scopes import StatementScope
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment
from hpcdsge.model.language.statements import Statement
from hpcdsge.model.language.translation import translate
from hpcdsge.symbolic.expression import ZERO, Expr, apply, variable


def _items(script: Script, body: Fragment, start: str) -> Iterator[Tree]:
    for item in parse(body, start).children:
        script.place = body.place(start_of(item))
        yield item


def _value(item: Any, body: Fragment, scope: StatementScope) -> Expr:
    if item.data == "outputs":
        call = body.part(item.children[-1].start_pos, item.children[-1].end_pos)
        return scope.unknowable("a value", f"it needs {call.quoted}, and hpcdsge runs no MATLAB function")
    return translate(item.children[-1], body, scope)


def read_guesses(scope: StatementScope, body: Fragment) -> None:
    """An initval or endval block. A guess may rest on earlier guesses; a shock's mean must be exact."""
    script = scope.script
    for item in _items(script, body, "assignments"):
        target = script.declarations.find(str(item.children[0]), script.place, "variable", "shock")
        script.assign(target, _value(item, body, scope if target.op == "shock" else StatementScope(script)))


def read_homotopy(scope: StatementScope, body: Fragment) -> list[tuple[Expr, Expr]]:
    """The values at which homotopy_setup ends. The solver finds its own way there."""
    script = scope.script
    return [
        (
            script.declarations.find(str(item.children[0]), script.place, "parameter", "shock"),
            script.assign(script.fresh(str(item.children[0])), _value(item, body, scope)),
        )
        for item in _items(script, body, "homotopy")
    ]


def read_shocks(scope: StatementScope, statement: Statement) -> None:
    script, body, seen = scope.script, statement.body, set()
    if "overwrite" in statement.options.text.lower():
        for pair in script.covariance_entries:
            script.assign(covariance_of(*pair), ZERO)
    items = [item for item in parse(body, "shocks").children if item.data != "path"]
    for item in sorted(items, key=lambda item: item.data == "correlation"):
        place = script.place = body.place(start_of(item))
        names, find = [str(name) for name in item.children[:-1]], script.declarations.find
        if all(script.declarations.leaves.get(name) is variable(name) for name in names):
            script.measurement_errors.update(names)
            continue
        first, second = find(names[0], place, "shock").name, find(names[-1], place, "shock").name
        entry, value = covariance_of(first, second), _value(item, body, scope)
        if entry in seen:
            raise place.error(f"the {entry.name} is set twice in one shocks block")
        seen.add(entry)
        if item.data == "deviation":
            value *= value
        elif item.data == "correlation":
            value *= apply("sqrt", covariance_of(first, first) * covariance_of(second, second))
        script.set_covariance(first, second, value)


class _ClosedFormScope(StatementScope):
    """Dynare makes a function of steady_state_model, so it sees no MATLAB variable."""

    def name(self, name: str) -> Expr:
        leaf = self.script.declarations.leaves.get(name)
        if leaf and leaf.op == "variable" and leaf not in self.script.assigned:
            raise InputError(f"steady_state_model uses '{name}' before it sets it")
        return super().name(name)

    def undefined(self, name: str) -> Expr:
        raise InputError(unknown("name", name, self._known()))


def read_closed_form(script: Script, body: Fragment) -> None:
    scope = _ClosedFormScope(script)
    for item in _items(script, body, "assignments"):
        value = _value(item, body, scope)
        for name in map(str, item.children[:-1]):
            if name in script.declarations.leaves:
                script.assign(script.declarations.find(name, script.place, "variable", "parameter"), value)
            else:
                script.workspace[name] = script.assign(script.fresh(name), value)

"""The option `observables`: which columns of the data, or expressions of them, measure which variables."""

from collections.abc import Sequence

from hpcdsge.errors import InputError, OptionError, listed, unknown
from hpcdsge.estimation.data.formulas import Formula
from hpcdsge.estimation.data.table import Table, folded
from hpcdsge.model.model import Model

Observables = dict[str, str] | list[str] | None


def column_names(model: Model, observables: Observables) -> list[str]:
    """What the header of a data set may hold."""
    if observables is None:
        return list(model.variables)
    texts = list(observables.values() if isinstance(observables, dict) else observables)
    names = list(texts)
    for text in texts:
        try:
            names += [name for name, _ in Formula.parse(text).reads()]
        except InputError:  # it may be a column's whole name; `formulas_of` will say
            continue
    return names


def formulas_of(model: Model, observables: Observables, table: Table) -> dict[str, Formula]:
    """By variable. Unless the user says, they are the columns that have the names of variables."""
    given = observables
    if given is None:
        titles = {folded(title) for title in table.header}
        # Of variables that differ in letter case only, a column is the one that it spells exactly.
        exact = {folded(name) for name in model.variables if name in table.header}
        given = [x for x in model.variables if x in table.header or folded(x) in titles - exact]
        if not given:
            raise table.error(
                f"no column ({listed(title[:30] for title in table.header if title)}) has the name of a "
                f"variable ({listed(model.variables)}); rename the columns, or give `observables`"
            )
    formulas = {}
    for name, text in given.items() if isinstance(given, dict) else zip(given, given, strict=True):
        is_column = table.find(text) is not None
        try:
            formula = Formula("column", column=text) if is_column else Formula.parse(text)
            if not formula.reads():
                raise InputError("it uses no column")
            formulas[named(name, model.variables, "variable")] = formula
        except InputError as error:
            cause = f"in the observable {name} = '{text[:80]}': {error.cause}"
            raise OptionError(cause, key=("observables", name)) from None
    return formulas


def named(name: str, known: Sequence[str], kind: str) -> str:
    """The model's own spelling of a name that may be in another letter case."""
    alike = [name] if name in known else [other for other in known if other.casefold() == name.casefold()]
    if len(alike) != 1:
        raise InputError(unknown(kind, name, known))
    return alike[0]

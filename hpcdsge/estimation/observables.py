"""The option `observables`: which columns of the data, or expressions of them, measure which variables."""

from collections.abc import Sequence
from contextlib import suppress

from hpcdsge.errors import InputError, OptionError, listed, unknown
from hpcdsge.estimation.data.formulas import Formula
from hpcdsge.estimation.data.table import Table, folded
from hpcdsge.model.model import Model

Observables = dict[str, str] | list[str] | None


def column_names(model: Model, observables: Observables) -> list[str]:
    """The names to look for in the header of a data set."""
    if observables is None:
        return list(model.variables)
    names = []
    for text in observables.values() if isinstance(observables, dict) else observables:
        names.append(text)
        with suppress(InputError):  # the text may be a column's name; if not, `formulas_of` reports it
            names += [name for name, _ in Formula.parse(text).reads()]
    return names


def formulas_of(model: Model, given: Observables, table: Table) -> dict[str, Formula]:
    """The formula of each observed variable. By default, variables are the columns of the same name."""
    if given is None:
        titles = {folded(title) for title in table.header}
        # If two variables differ only in letter case, a column belongs to the one that it spells exactly.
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
            variable = model_spelling(name, model.variables, "variable")
            if variable in formulas and isinstance(given, dict):
                raise InputError(f"'{variable}' is observed twice")
            if is_column and text not in table.header:
                _require_own_column(model, text, table.header[table.require(text)])
            formulas[variable] = formula
        except InputError as error:
            cause = f"in the observable {name} = '{text[:80]}': {error.cause}"
            raise OptionError(cause, key=("observables", name)) from None
    return formulas


def _require_own_column(model: Model, name: str, title: str) -> None:
    """Refuse to match a column in another letter case, where the model tells c from C."""
    twins = [other for other in model.variables if other != name and folded(other) == folded(name)]
    if twins and name in model.variables:
        raise InputError(f"the column '{title}' could as well be the variable '{twins[0]}'; spell it exactly")


def model_spelling(name: str, known: Sequence[str], kind: str) -> str:
    """The model's own spelling of a name that may be in another letter case."""
    alike = [name] if name in known else [other for other in known if other.casefold() == name.casefold()]
    if len(alike) != 1:
        raise InputError(unknown(kind, name, known))
    return alike[0]

"""The tables and figures that a job lays out itself.

`points.py` gathers the numbers, each with its case, its method and its labels. `naming.py` words those.
`table.py` and `figure.py` then deal the points into rows and columns, or into panels and curves.
"""

from collections.abc import Callable

from hpcdsge.errors import InputError
from hpcdsge.report.items import Item
from hpcdsge.report.paper.figure import figures_of
from hpcdsge.report.paper.naming import Naming
from hpcdsge.report.paper.points import Gatherer
from hpcdsge.report.paper.table import table_of
from hpcdsge.store import Store
from hpcdsge.store.exhibits import TableLayout, layouts_in

FOLDER = "paper"


def exhibits(store: Store, is_wanted: Callable[[str], bool] = bool) -> list[Item]:
    items: list[Item] = []
    gatherer = Gatherer(store)
    for label, layout in layouts_in(store.attrs):
        name, is_table = f"{FOLDER}/{label}", isinstance(layout, TableLayout)
        if not is_wanted(name):
            continue
        naming, title = Naming(store, layout), layout.title or label.replace("_", " ").capitalize()
        try:
            if isinstance(layout, TableLayout):
                items.append(table_of(name, title, layout, gatherer.points(layout, layout.rows), naming))
            else:
                items += figures_of(name, title, layout, gatherer.points(layout, layout.panels), naming)
        except InputError as error:
            cause = f"in the job's [{'tables' if is_table else 'figures'}.{label}]: {error}"
            raise InputError(f"{cause}. Mend it and run the job again; no task is repeated") from None
    return items

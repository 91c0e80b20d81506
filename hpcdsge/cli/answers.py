"""The tables of a model file's commands, and those that a job lays out, as a terminal shows them."""

import shutil
import textwrap

from hpcdsge.cli.tables import print_table
from hpcdsge.errors import InputError, warn
from hpcdsge.report import cells
from hpcdsge.report.commands import Answers, answered
from hpcdsge.report.items import Table
from hpcdsge.report.results import commands_by_case
from hpcdsge.report.style import Styles
from hpcdsge.store import Store

_MAX_COMMANDS = 20  # at the end of a run


def print_commands(store: Store, is_brief: bool) -> None:
    """As in Dynare, a command with `noprint` shows nothing. A report has its tables all the same."""
    by_case, width = commands_by_case(store), _width()
    printed = [
        (f"{model}/{case}: " * (len(by_case) > 1), answers)
        for (model, case), tasks in by_case.items()
        for answers in answered(store, [task for task in tasks if not task.attrs.get("noprint")], Styles([]))
    ]
    for prefix, answers in printed[: _MAX_COMMANDS if is_brief else None]:
        if tables := [item for item in answers.items() if isinstance(item, Table)]:
            print(f"== {prefix}{answers.title} ".ljust(min(width, 80), "="), end="\n\n")
        for table in tables:
            _print(table, width)
    if is_brief and printed[_MAX_COMMANDS:]:
        print(f"... and {len(printed) - _MAX_COMMANDS:,} more commands, which 'hpcdsge show' prints.\n")


def print_rules(store: Store, is_brief: bool) -> None:
    from hpcdsge.report.policy import searched

    for task in [task for task in store.rules if not task.failure][: _MAX_COMMANDS if is_brief else None]:
        for item in searched(store, task, "The best rule"):
            if isinstance(item, Table):
                print(f"== {task.path[1:]} ".ljust(min(_width(), 80), "="), end="\n\n")
                _print(item, _width())


def print_tables(answers: Answers) -> None:
    for item in answers.items():
        if isinstance(item, Table):
            _print(item, _width())


def print_exhibits(store: Store) -> None:
    """A fault in a layout is only a warning here, since the results are sound."""
    from hpcdsge.report import paper

    try:
        for item in paper.exhibits(store):
            if isinstance(item, Table):
                print()
                _print(item, _width())
    except InputError as error:
        warn(str(error))


def _width() -> int:
    return max(shutil.get_terminal_size((110, 0)).columns, 60)


def _print(table: Table, width: int) -> None:
    """Columns that do not fit follow in further blocks, each beside the rows' labels."""
    rows = list(table.rows())
    is_text, formats = cells.text_columns(table, rows), [column.format for column in table.columns]
    # A plain minus sign can be pasted into a program.
    texts = [
        [
            cells.formatted(*pair).replace("−", "-").replace("–", "NaN")
            for pair in zip(row, formats, strict=True)
        ]
        for row in rows
    ]
    columns = [*zip([column.title for column in table.columns], *texts, strict=True)]
    labels = next((at for at, text in enumerate(is_text) if not text), len(columns)) if rows else len(columns)
    blocks, room = [columns[:labels]], width - 2
    for column in columns[labels:]:
        if blocks[-1][labels:] and sum(max(map(len, each)) + 2 for each in [*blocks[-1], column]) > room:
            blocks.append(columns[:labels])
        blocks[-1].append(column)
    print(table.title.upper())
    for block in blocks:
        print_table([*zip(*block, strict=True)], labels, "  ")
        print(end="\n" * (block is not blocks[-1]))
    if table.caption:
        print(textwrap.fill(table.caption, width, initial_indent="  ", subsequent_indent="  "))
    print()

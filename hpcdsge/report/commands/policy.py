"""The tables of `osr`, and of the commands that evaluate a planner's objective."""

from collections.abc import Iterator

from hpcdsge.report import policy
from hpcdsge.report.commands import Answers, stoch_simul
from hpcdsge.report.items import Cell, Column, Item, Table
from hpcdsge.simulation.summary import ERROR

_ROWS = {
    "unconditional": "unconditional",
    "conditional": "conditional",
    "conditional_zero_multipliers": "conditional, with the multipliers starting at zero",
}


def objective(answers: Answers) -> Iterator[Item]:
    results, columns = answers.by_method, [Column("expectation")]
    rows: dict[str, list[Cell]] = {name: [title] for name, title in _ROWS.items() if name in answers.first}
    for label, result in results.items():
        for title, ending in ((label if len(results) > 1 else "value", ""), ("sampling error", ERROR)):
            if "conditional" + ending in result:
                columns.append(Column(title, ".1e" if ending else ".8f"))
                for name, row in rows.items():
                    row.append(float(result[name + ending]))
    is_linear = answers.first.attrs.get("objective_order") == 1
    caption = "At order 1 this takes no account of risk; ask for order=2." * is_linear
    yield Table(
        f"{answers.name}/objective", "The planner's discounted objective", caption, columns, rows.values
    )


def optimal_policy(answers: Answers) -> Iterator[Item]:
    yield from stoch_simul.items(answers)
    yield from objective(answers)


def osr(answers: Answers) -> Iterator[Item]:
    yield from policy.best_rule(answers.name, "Optimal simple rule", answers.first)
    yield from stoch_simul.items(answers)

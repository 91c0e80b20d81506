"""The sections of a report, and which analysis fills which."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from hpcdsge.report import boxes, commands, constraints, curves, deterministic, estimation, policy, tables
from hpcdsge.report.failures import in_place_of, with_failures
from hpcdsge.report.items import Item
from hpcdsge.report.linear_rules import linear_rules
from hpcdsge.report.overview import failures_and_warnings, overview
from hpcdsge.report.policies import stored_policies
from hpcdsge.report.replications import replications
from hpcdsge.report.results import Comparison, Scope
from hpcdsge.report.style import Styles
from hpcdsge.store import Store

Maker = Callable[[Comparison], Iterable[Item]]
ScopeMaker = Callable[[Scope], Iterable[Item]]


@dataclass(frozen=True)
class Section:
    """A section of the report, and the functions that make its tables and figures.

    `for_model` and `for_case` map a kind of analysis to functions of a Comparison, which holds all the cases
    of a model or just one. `from_model` and `from_case` list functions of a Scope, which read the stored
    solutions rather than an analysis.
    """

    title: str
    for_model: dict[str, list[Maker]] = field(default_factory=dict)
    for_case: dict[str, list[Maker]] = field(default_factory=dict)
    from_model: list[ScopeMaker] = field(default_factory=list)
    from_case: list[ScopeMaker] = field(default_factory=list)
    shows_other_analyses: bool = False

    def items(self, scope: Scope) -> Iterator[Item]:
        makers = self.for_model if scope.case is None else self.for_case
        if self.shows_other_analyses and scope.case is None:
            makers = {kind: [tables.any_analysis] for kind in scope.comparisons if kind not in _KNOWN}
        for kind, functions in makers.items():
            for comparison in scope.comparisons.get(kind, []):
                failed, cases = scope.failed(comparison.label), scope.case_names
                for function in functions:
                    yield from (with_failures(item, failed, cases) for item in function(comparison))
            shown = [comparison.label for comparison in scope.comparisons.get(kind, [])]
            for label in (
                label for label, own in scope.analyses.items() if own == kind and label not in shown
            ):
                if failed := scope.failed(label):
                    names = (it.label if scope.case else f"{it.label} in {it.case}" for it in failed)
                    reasons = (str(it.failure or it.analyses[label].failure) for it in failed)
                    yield in_place_of(f"{scope.name}/{label}", label, [*zip(names, reasons, strict=True)])
        for maker in self.from_model if scope.case is None else self.from_case:
            yield from maker(scope)


SECTIONS = (
    Section(
        "Policies",
        for_case={"decision_rules": [curves.decision_rules]},
        from_case=[stored_policies, linear_rules],
    ),
    Section(
        "Constraints",
        {"constraints": [constraints.shares]},
        {"constraints": [constraints.regions, constraints.spells, constraints.profiles]},
        from_model=[constraints.solvers_shares],
    ),
    Section(
        "Euler errors",
        {"euler_errors": [tables.euler_errors]},
        {
            "euler_errors": [curves.euler_slices, curves.euler_maps],
            "equation_errors": [tables.equation_errors],
        },
    ),
    Section(
        "Densities and paths",
        for_case={
            "densities": [curves.densities],
            "simulate": [curves.paths],
            "expectations": [curves.expectations],
            "piecewise_comparison": [deterministic.beside_piecewise_linear],
        },
        from_case=[deterministic.job_paths],
    ),
    Section("Responses", for_case={"irf": [curves.responses, curves.multipliers]}),
    Section("Welfare and rules", {"welfare": [policy.welfare]}, from_case=[policy.rules]),
    Section(
        "Tests",
        {
            "den_haan_marcet": [tables.den_haan_marcet],
            "residual_tests": [tables.residual_tests],
            "identity": [tables.identity],
            "explosions": [tables.explosions],
        },
        {"den_haan_marcet": [curves.chi_squared]},
    ),
    Section(
        "Statistics",
        for_case={"moments": [tables.moments], "statistics": [tables.statistics, boxes.statistics]},
    ),
    Section("Replications of the solve", from_case=[replications]),
    Section("Other analyses", shows_other_analyses=True),
)
_KNOWN = {kind for section in SECTIONS for kind in (*section.for_model, *section.for_case)}


# The summary tables and figure that come before the sections, by their names.
OPENING: dict[str, Callable[[Store, Styles], list[Item]]] = {
    "summary": lambda store, styles: overview(store, styles) if store.entries else [],
    "estimation": lambda store, _: estimation.summary(store),
    "commands": lambda store, _: commands.overview(store),
    "cautions": lambda store, _: failures_and_warnings(store),
}

"""Box plots of statistics across replications."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from hpcdsge.report.items import Item, Panel
from hpcdsge.report.results import Comparison
from hpcdsge.report.style import Styles

BOX_QUANTILES = [0.025, 0.25, 0.5, 0.75, 0.975]
BOX_CAPTION = "Boxes hold half of the replications, and whiskers 95%."


def draw_boxes(quantiles: Mapping[str, Sequence[float]], styles: Styles, axes: Axes) -> None:
    """One box for each method, from its BOX_QUANTILES."""
    for place, (label, (low, first, median, third, high)) in enumerate(quantiles.items()):
        colour = styles.colour(label)
        axes.vlines(place, low, high, colour, linewidth=1)
        axes.fill_between([place - 0.3, place + 0.3], first, third, color=colour, alpha=0.35, linewidth=0)
        axes.plot([place], [median], **styles.marker(label))
    axes.set(xticks=[], xlim=(-0.7, len(quantiles) - 0.3))


def statistics(comparison: Comparison) -> Iterator[Item]:
    def draw(statistic: str, where: dict[str, Any], axes: Axes) -> None:
        quantiles = {
            label: result[f"{statistic}_quantiles"].sel(where).sel(quantile=BOX_QUANTILES).values.tolist()
            for label, result in comparison.by_method.items()
        }
        draw_boxes(quantiles, comparison.styles, axes)

    reference = comparison.first.attrs["reference"]
    others = [name for name in comparison.names_with_values("cross_corr", "variable") if name != reference]
    for statistic, where, title in (
        ("relative_std", {}, f"Standard deviation relative to {reference}"),
        ("cross_corr", {"shift": 0}, f"Correlation with {reference}"),
    ):
        panels = [Panel(name, partial(draw, statistic, {"variable": name, **where})) for name in others]
        caption = f"{BOX_CAPTION} From {comparison.sample}."
        yield from comparison.figures(statistic, title, caption, panels)

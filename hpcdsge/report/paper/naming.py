"""The words for a point's labels: the job's own, or else the model file's long and TeX names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property

from hpcdsge.report.cells import in_latex
from hpcdsge.report.items import Text
from hpcdsge.report.paper.points import Where
from hpcdsge.store import Store, contents
from hpcdsge.store.exhibits import Exhibit, FigureLayout, Label, Numbers

_JOBS_OWN = "model", "case", "method", "source"  # whose labels are no names of the model


def joined(parts: Iterable[Text], between: str = ", ") -> Text:
    parts = list(parts)
    return Text(between.join(parts), between.join(part.tex for part in parts))


def _in_unicode(math: str) -> str:
    def letter(command: re.Match[str]) -> str:
        name = command[1].removeprefix("var").replace("ambda", "amda")
        try:
            return unicodedata.lookup(f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name}")
        except KeyError:
            return command[0]

    return re.sub(r"\\([A-Za-z]+)", letter, math).replace("^*", "*")


class Naming:
    def __init__(self, store: Store, exhibit: Exhibit) -> None:
        self._store, self._exhibit = store, exhibit

    @cached_property
    def _declared(self) -> tuple[dict[str, str], dict[str, str]]:
        """The long names and the TeX names. Of several models', the first wins."""
        from hpcdsge.model.language.reader import reading_of

        long_names, tex_names = dict[str, str](), dict[str, str]()
        for model in dict.fromkeys(task.path.split("/")[1] for task in self._store.tasks()):
            source = contents.source_from(self._store.group(model).attrs, model)
            declarations = reading_of(source).declarations
            long_names, tex_names = declarations.long_names | long_names, declarations.tex_names | tex_names
        return long_names, tex_names

    def written(self, text: str) -> Text:
        """What stands between dollar signs is TeX, which a figure draws and a page only hints at."""
        parts = [*enumerate(re.split(r"\$([^$]+)\$", text))]
        plain = "".join(_in_unicode(part) if at % 2 else part for at, part in parts)
        tex = "".join(f"${part}$" if at % 2 else in_latex(part) for at, part in parts)
        return Text(text if isinstance(self._exhibit, FigureLayout) else plain, tex)

    def name(self, name: str, is_declared: bool = True) -> Text:
        if name in self._exhibit.labels:
            return self.written(self._exhibit.labels[name])
        style = self._exhibit.names
        long_name, tex = (
            (names.get(name) for names in self._declared)
            if is_declared and style != "plain"
            else (None, None)
        )
        plain = long_name or (name if is_declared else name.replace("_", " "))
        if not tex or (style == "long" and long_name):
            return Text(plain, in_latex(plain))
        return Text(plain, f"{in_latex(long_name)} (${tex}$)" if long_name and style != "tex" else f"${tex}$")

    def label(self, dim: str, label: Label) -> Text:
        if isinstance(label, str):
            return self.name(label, dim not in _JOBS_OWN)
        return joined([self.name(dim), self.written(f"{label:.10g}")], " = ")

    def labels(self, where: Where, dims: Sequence[str]) -> Text:
        return joined(self.label(dim, where[dim]) for dim in dims if dim in where)

    def heading(self, numbers: Numbers, where: Where, dims: Sequence[str]) -> Text:
        """A row's or a panel's: its label with each {dimension} filled in, and then its other `dims`."""
        # Without a label of its own, it says what it alone selects: "std" would not say of what.
        pinned = [
            dim for dim, x in numbers.select.items() if numbers.label is None and not isinstance(x, list)
        ]
        parts, rest = [], [dim for dim in dict.fromkeys([*pinned, *dims]) if dim in where]
        for piece in re.split(r"(\$[^$]+\$|\{\w+\})", "{array}" if numbers.label is None else numbers.label):
            if not re.fullmatch(r"\{\w+\}", piece):
                parts.append(self.written(piece))
            elif (dim := piece[1:-1]) in where:
                label, rest = where[dim], [each for each in rest if each != dim]
                parts.append(
                    self.label(dim, label) if isinstance(label, str) else self.written(f"{label:.10g}")
                )
            else:  # it is misspelt, or no result was there to tell
                parts.append(self.written(piece))
        return joined(filter(None, [joined(parts, ""), self.labels(where, rest)]))

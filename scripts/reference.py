"""Write the reference part of docs/python.md from the docstrings: python scripts/reference.py

The page's introduction, above MARK, is written by hand and left as it is. Docstrings are in NumPy's format.
"""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import hpcdsge as hd
from hpcdsge import methods
from hpcdsge.store.entries import AnalysisEntry, Entry, EstimationEntry, TaskEntry

PAGE = Path(__file__).resolve().parents[1] / "docs" / "python.md"
MARK = "<!-- scripts/reference.py writes the rest of this page from the docstrings. -->"


class Topic(NamedTuple):
    """A function or class of the reference."""

    title: str
    subject: Any
    members: str = ""  # a class's public attributes and methods; the others serve the package itself
    summary: str = ""  # replaces the docstring of a class that is itself no part of the interface


class Field(NamedTuple):
    """An item of a section such as Parameters."""

    name: str
    kind: str
    text: str


def public(name: str, members: str = "") -> Topic:
    return Topic(name, getattr(hd, name), members)


def solution_of(method: str, members: str) -> Topic:
    restore = methods.module_of(method).restore
    subject = inspect.signature(restore).return_annotation
    summary = f'What `hd.solve(model, "{method}")` returns. For the method, see docs/methods/{method}.md.'
    return Topic(f"{method} solution", restore.__globals__.get(subject, subject), members, summary)


def record(subject: type) -> Topic:
    return Topic(subject.__name__, subject, " ".join(field.name for field in dataclasses.fields(subject)))


GROUPS = {
    "Models": [
        public("load_model"),
        public("Model", "name variables states parameters steady_state shocks with_parameters"),
    ],
    "Solutions": [public("solve"), public("Solution", "model method options diagnostics bounds grid policy")],
    "What each method adds": [
        solution_of("perturbation", "stochastic_steady_state uhlig"),
        solution_of("eigen", "eigenvalues conditions matrices"),
        solution_of("lq", "rules equations constraints"),
        solution_of("vfi", "value"),
        solution_of("pea", "coefficients replication to_dataset"),
    ],
    "Analyses": [public(name) for name in ("simulate", "irf", "moments", "euler_errors", "analyse")],
    "Deterministic paths": [
        public(name) for name in ("perfect_foresight", "extended_path", "piecewise_linear")
    ],
    "Welfare": [public("compare_welfare"), public("optimal_rule")],
    "Estimation": [
        public("estimate"),
        public("posterior"),
        public("Posterior", "parameters start lower upper log_prior log_likelihood model_at cause"),
        public("log_likelihood"),
    ],
    "Jobs and stores": [
        public("run_job"),
        public("open_store"),
        public(
            "Store",
            "path job attrs entries estimations entry solution policy analysis estimation model parameters "
            "steady_state commands command rules paths tasks result close",
        ),
        *map(record, (Entry, AnalysisEntry, EstimationEntry)),
        Topic("TaskEntry", TaskEntry, "path kind name attrs groups subtasks key failure"),
    ],
    "Figures": [public("plot")],
    "Backends": [public("open_backend")],
    "Errors": [public(name) for name in ("HpcdsgeError", "InputError", "ComputationError", "HpcdsgeWarning")],
}
TOPICS = [topic for topics in GROUPS.values() for topic in topics]
# What is meant as Markdown in a docstring: a code span, an emphasised word, or a link within the manual.
_MARKUP = re.compile(r"(`[^`]+`|(?<!\S)\*\w+\*(?!\w)|\[[^\]]+\]\([\w/-]*(?:\.md|#)[\w#-]*\))")
_LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also")


# Reading docstrings


def sections_of(subject: Any) -> dict[str, str]:
    """A docstring's sections by heading. The text before the first heading is under ""."""
    text = inspect.getdoc(subject) or ""
    if inspect.isclass(subject) and text.startswith(f"{subject.__name__}("):  # made up by `dataclass`
        text = ""
    parts = ["", *re.split(r"(?m)^(\S.*)\n-{3,}\n", text)]
    return {heading: body.strip("\n") for heading, body in zip(parts[::2], parts[1::2], strict=True)}


def fields_of(section: str) -> list[Field]:
    fields = []
    for head, body in re.findall(r"(?m)^(\S.*)((?:\n(?: .*)?$)*)", section):
        name, _, kind = head.partition(" : ")
        fields.append(Field(name.strip(), kind.strip(), textwrap.dedent(body).strip("\n")))
    return fields


def named_fields(subject: Any, *headings: str) -> dict[str, Field]:
    """The items of some sections by name. One item may describe several names, as in `case, model : str`."""
    sections = sections_of(subject)
    fields = [field for heading in headings for field in fields_of(sections.get(heading, ""))]
    return {name.strip(" *\\"): field for field in fields for name in field.name.split(",")}


def methods_of(topic: Topic) -> dict[str, Any]:
    members = {name: getattr(topic.subject, name, None) for name in topic.members.split()}
    return {name: member for name, member in members.items() if inspect.isfunction(member)}


def attributes_of(topic: Topic) -> Iterator[Field]:
    """Each is described under the class's Attributes, or else by the docstring of its property."""
    listed = named_fields(topic.subject, "Attributes")
    for name in topic.members.split():
        member = getattr(topic.subject, name, None)
        if name in listed:
            yield listed[name]
        elif not inspect.isfunction(member):
            sections = sections_of(member) if isinstance(member, property | cached_property) else {}
            returned = [field.text for field in fields_of(sections.pop("Returns", ""))]
            yield Field(name, "", "\n\n".join([sections.pop("", ""), *returned, *sections.values()]).strip())


def call_of(name: str, function: Any) -> str:
    """How a function is called, without annotations and `self`."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    call = f"{name}{inspect.Signature(parameters)}".replace("'", '"')
    return textwrap.fill(call, 100, subsequent_indent=" " * (len(name) + 1))


# Writing Markdown


def _link(title: str) -> str:
    return f"[`{title}`](#{title.lower().replace(' ', '-')})"


def _link_to_page(mention: re.Match[str]) -> str:
    title = (PAGE.parent / mention[1]).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    return f"[{title}]({mention[1]}{mention[2] or ''})"


def _inline(text: str) -> str:
    """Escape what Markdown would read as markup in an equation, and link to the pages that are named."""
    parts = _MARKUP.split(text.replace("``", "`"))
    for place in range(0, len(parts), 2):
        escaped = re.sub(r"[*<$~]|(?<=\])\(|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", parts[place])
        parts[place] = re.sub(r"\bdocs/([\w/-]+\.md)(#[\w-]+)?", _link_to_page, escaped)
    return "".join(parts)


def _markdown(text: str) -> str:
    """Paragraphs stay as they are. Examples, and indented lines such as equations, become code blocks."""
    blocks = []
    for block in re.split(r"\n\n+", text.strip("\n")):
        prose, prompt, code = block.partition(">>> ")
        if block.startswith("```"):
            blocks.append(block)
        elif prompt:
            blocks += [_inline(prose.strip()), f"```pycon\n{prompt}{code}\n```"]
        elif block.startswith("  ") and not re.match(r" *(-|\d\.) ", block):
            blocks.append(f"```text\n{textwrap.dedent(block)}\n```")
        else:
            blocks.append(_inline(re.sub(r"(?m)^\.\. \[\w+\] ", "- ", re.sub(r"::$", ":", block))))
    return "\n\n".join(filter(None, blocks)).replace("\n```\n\n```pycon\n", "\n")


def _item(field: Field) -> str:
    classes = "|".join(topic.title for topic in TOPICS if inspect.isclass(topic.subject))
    name, text = field.name.replace("\\", ""), _markdown(field.text)
    head = _link(name) if re.fullmatch(classes, name) else f"`{name}`"
    if field.kind:
        head += " (" + re.sub(rf"`?\b({classes})\b`?", lambda it: _link(it[1]), _inline(field.kind)) + ")"
    return "- " + textwrap.indent(f"{head}: {text}" if text else head, "  ").lstrip()


def _sections(sections: dict[str, str]) -> Iterator[str]:
    for heading, body in sections.items():
        if heading:
            yield f"**{heading}**"
        if heading in _LISTS:
            yield "\n".join(map(_item, fields_of(body)))
        elif heading == "References" and "\n\n" not in body and not body.startswith(("-", "..")):
            yield _inline(re.sub(r"(?m)^(?=\S)", "- ", body) if "\n " in body else body)
        elif body:
            yield _markdown(body)


def _function(title: str, call: str, function: Any, level: str) -> Iterator[str]:
    yield f"{level} `{title}`"
    yield f"```text\n{call_of(call, function)}\n```"
    yield from _sections(sections_of(function))


def _class(topic: Topic) -> Iterator[str]:
    sections = {"": topic.summary} if topic.summary else sections_of(topic.subject)
    yield f"### `{topic.title}`"
    yield _markdown(sections.pop(""))
    if attributes := dict.fromkeys(attributes_of(topic)):  # one item may describe several
        yield "**Attributes**"
        yield "\n".join(map(_item, attributes))
    sections.pop("Attributes", None)
    yield from _sections(sections)
    variable = topic.title.split()[-1].lower()
    for name, method in methods_of(topic).items():
        owner = topic.title if topic.title.isidentifier() else variable
        yield from _function(f"{owner}.{name}", f"{variable}.{name}", method, "####")


def _reference() -> Iterator[str]:
    rows = (
        f"| [{group}](#{group.lower().replace(' ', '-')}) | {', '.join(_link(it.title) for it in topics)} |"
        for group, topics in GROUPS.items()
    )
    yield "\n".join(["| Task | Names |", "|---|---|", *rows])
    for group, topics in GROUPS.items():
        yield f"## {group}"
        for topic in topics:
            if inspect.isclass(topic.subject):
                yield from _class(topic)
            else:
                yield from _function(topic.title, f"hd.{topic.title}", topic.subject, "###")


def page() -> str:
    """The page as it should be."""
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return introduction + "\n\n".join(filter(None, [MARK, *_reference()])) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

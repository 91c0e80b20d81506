"""MATLAB's `if`, `switch`, `for` and `while`, as guards on the steps that they govern."""

import re
from dataclasses import dataclass
from itertools import pairwise

from hpcdsge.model.language.calibration import Loop, Step
from hpcdsge.model.language.matlab_values import Column, MatlabValues, split
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, total

MAX_NESTING = 64

_OPENERS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_BRANCHES = ("elseif", "else", "case", "otherwise")
KEYWORDS = (*_OPENERS, *_BRANCHES, "catch", *_ENDS)


@dataclass
class _Block:
    opening: Fragment
    outer_guard: Expr | None
    outer_steps: list[Step]
    untaken: Expr | None = None  # of an `if` or a `switch`: holds 1 while no branch has been taken
    subject: Expr | None = None  # of a `switch`


class Flow:
    def __init__(self, script: Script, values: MatlabValues) -> None:
        self._script, self._values = script, values
        self._blocks: list[_Block] = []

    def require_closed(self) -> None:
        if self._blocks:
            opening = self._blocks[-1].opening
            raise opening.place().error(f"syntax error: {opening.quoted} has no matching 'end'")

    def follow(self, word: str, piece: Fragment) -> Fragment | None:
        """Read a statement that starts with one of KEYWORDS. Return any other that follows it unseparated."""
        script, (header, following) = self._script, _header(word, piece.part(len(word)).stripped())
        block = self._block_of(word, piece)
        if word in ("if", "elseif"):
            script.guard = block.untaken or block.outer_guard
            self._branch(block, self._values.single(header))
        elif word == "switch":
            block.subject = script.assign(script.fresh(header.text), self._values.single(header))
            block.untaken = script.assign(self._flag(), ONE)
        elif word == "case" and block.subject:
            script.guard = block.untaken
            is_list = header.text.startswith("{") and header.text.endswith("}")
            choices = (split(header.part(1, -1), ",") or []) if is_list else [header]
            self._branch(block, total(apply("eq", block.subject, self._values.single(x)) for x in choices))
        elif word in ("else", "otherwise"):
            script.guard = block.untaken
        elif word == "for":
            self._for(header)
        elif word == "while":
            flag = self._open_loop()
            script.guard = script.assign(flag, self._values.single(header))
        elif word == "try":
            script.guard = script.forget(self._flag(), "it depends on `try`, which hpcdsge does not follow")
        elif word in _ENDS:
            script.guard, script.steps = block.outer_guard, self._blocks.pop().outer_steps
        return following

    def _block_of(self, word: str, piece: Fragment) -> _Block:
        if word in _OPENERS:
            self._blocks.append(_Block(piece, self._script.guard, self._script.steps))
        if len(self._blocks) > MAX_NESTING:
            raise piece.place().error(f"MATLAB blocks are nested beyond the limit of {MAX_NESTING}")
        if not self._blocks or (word in _BRANCHES and not self._blocks[-1].untaken):
            raise piece.place().error(f"syntax error: '{word}' has no block to belong to")
        return self._blocks[-1]

    def _branch(self, block: _Block, test: Expr) -> None:
        script = self._script
        block.untaken = script.assign(self._flag(), apply("eq", test, ZERO))
        script.guard = script.assign(self._flag(), apply("ne", test, ZERO))

    def _flag(self) -> Expr:
        """A new guard, which stays 0 if the step that sets it is skipped."""
        script = self._script
        guard, script.guard = script.guard, None
        flag = script.assign(script.fresh("a condition"), ZERO)
        script.guard = guard
        return flag

    def _open_loop(self) -> Expr:
        script = self._script
        loop = Loop(script.place, script.guard, script.fresh("a condition"), [])
        script.steps.append(loop)
        script.steps = loop.body
        return loop.flag

    def _for(self, header: Fragment) -> None:
        script = self._script
        match = re.fullmatch(r"(\()?\s*(\w+)\s*=(.*)(?(1)\))", header.text, re.DOTALL)
        if match is None:
            raise header.place().error(
                f"syntax error: a loop is written `for NAME = VALUES`, not {header.quoted}"
            )
        over = header.part(*match.span(3)).stripped()
        bounds, items = split(over, ":") or [], None
        if len(bounds) in (2, 3):
            first, *middle, last = (
                script.assign(script.fresh("a bound"), self._values.single(x)) for x in bounds
            )
            step = middle[0] if middle else ONE
            count = (last - first) / step + (1 + 1e-10)
        else:
            items = self._values.elements(over)
            if items is None or isinstance(items, Column):  # a loop takes a column whole
                items = [self._values.single(over)]
            # What is not understood may have any number of columns.
            count = script.assign(script.fresh("a count"), *items, function=lambda *known: len(known))
        passes = script.assign(script.fresh("a count"), ZERO)
        flag = self._open_loop()
        script.assign(passes, passes + 1)
        script.guard = script.assign(flag, apply("le", passes, count))
        value = script.element("the loop's values", items, passes) if items else first + (passes - 1) * step
        self._values.set_number(match[2], value, header)


def _header(word: str, text: Fragment) -> tuple[Fragment, Fragment | None]:
    """What belongs to a keyword, and any statement that follows it with no separator, as in `if x y = 1`."""
    if word in ("else", "otherwise", "try", *_ENDS) or (word == "catch" and not text.text.isidentifier()):
        return text.part(0, 0), text if text.text else None
    for before, after in pairwise(split(text, " \t") or []):
        if re.search(r"""[\w)\]}'"]\Z""", before.text) and re.match(r"[A-Za-z_\[]", after.text):
            start = after.offset - text.offset
            return text.part(0, start).stripped(), text.part(start)
    return text, None

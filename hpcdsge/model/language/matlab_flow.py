"""MATLAB's `if`, `for` and `while`, as guards on the steps that they govern."""

import re
from dataclasses import dataclass

from hpcdsge.model.calibration import Loop, Step
from hpcdsge.model.expression import ONE, ZERO, Expr, apply
from hpcdsge.model.language.matlab_values import MatlabValues, split
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment

MAX_NESTING = 64

_OPENERS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
KEYWORDS = (*_OPENERS, "elseif", "else", "case", "otherwise", "catch", *_ENDS)


@dataclass
class _Block:
    opening: Fragment
    outer_guard: Expr | None
    outer_steps: list[Step]
    untaken: Expr | None = None  # of an `if`: holds 1 while no branch has been taken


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
        script, rest = self._script, piece.part(len(word)).stripped()
        if word in _OPENERS:
            self._blocks.append(_Block(piece, script.guard, script.steps))
        if len(self._blocks) > MAX_NESTING:
            raise piece.place().error(f"MATLAB blocks are nested beyond the limit of {MAX_NESTING}")
        if not self._blocks or (word in ("else", "elseif") and not self._blocks[-1].untaken):
            raise piece.place().error(f"syntax error: '{word}' has no block to belong to")
        block = self._blocks[-1]
        if word in ("if", "elseif"):
            script.guard = block.untaken or block.outer_guard
            rest, following = _condition(rest)
            test = self._values.single(rest)
            block.untaken = script.assign(self._flag(), apply("eq", test, ZERO))
            script.guard = script.assign(self._flag(), apply("ne", test, ZERO))
            return following
        if word == "else":
            script.guard = block.untaken
        elif word == "for":
            self._for(rest)
        elif word == "while":
            flag = self._open_loop()
            script.guard = script.assign(flag, self._values.single(rest))
        elif word in ("switch", "try"):
            cause = f"it depends on {piece.quoted}, which hpcdsge does not follow"
            script.guard = script.forget(self._flag(), cause)
        elif word in _ENDS:
            script.guard, script.steps = block.outer_guard, self._blocks.pop().outer_steps
        return rest if rest.text and word in ("else", "try", "otherwise") else None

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
            items = self._values.elements(over) or [self._values.single(over)]
        passes = script.assign(script.fresh("a count"), ZERO)
        flag = self._open_loop()
        script.assign(passes, passes + 1)
        script.guard = script.assign(flag, apply("le", passes, len(items) if items else count))
        value = script.element("the loop's values", items, passes) if items else first + (passes - 1) * step
        self._values.set_number(match[2], value, header)


def _condition(text: Fragment) -> tuple[Fragment, Fragment | None]:
    """The two parts of `(condition) statement`, which need no separator."""
    pieces = split(text, " \t") or []
    if len(pieces) > 1 and pieces[0].text.endswith(")") and re.match(r"[A-Za-z_]", pieces[1].text):
        return pieces[0], text.part(pieces[1].offset - text.offset)
    return text, None

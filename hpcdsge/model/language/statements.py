"""Division of a model's text into Dynare's statements and lines of MATLAB."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass

from hpcdsge.model.language.keywords import BLOCKS, COMMANDS, DECLARATIONS, STEADY
from hpcdsge.model.language.source import Fragment, Source

# A quote that follows an operand is MATLAB's transpose.
QUOTED = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_TEXT = QUOTED + r"|\$[^$\n]*+\$"
_COMMENT = re.compile(_TEXT + r"|(?P<comment>(?://|%)[^\n]*|/\*.*?(?:\*/|\Z))", re.DOTALL)
_START = re.compile(r"[\s;]*+([A-Za-z_][A-Za-z0-9_]*+)?(\s*=(?!=))?")
_SIGMA_E = re.compile(r"sigma_e\s*=\s*\[", re.IGNORECASE)  # otherwise an ordinary name, as since Dynare 6
_TO_SEMICOLON = re.compile(rf"(?:{_TEXT}|[^;])*+;")
_PARENTHESIS = re.compile(rf"{_TEXT}|[()]")
_BLOCK_END = re.compile(
    _TEXT + r"|(?<![\w.])(?P<end>end\s*;)|^[ \t]*(?P<next>initval|shocks|steady_state_model|model)\s*;",
    re.IGNORECASE | re.MULTILINE,
)
_NEXT_STATEMENT = re.compile(r"\n[ \t]*(\w+\s*=(?!=)|(stoch_simul|steady|check)\b)")
_VERBATIM_END = re.compile(r"(?<![\w.])(?P<end>end\s*;)", re.IGNORECASE)
_MATLAB_LINE = re.compile(rf"(?:{QUOTED}|\.\.\.[^\n]*\n|[^\n])*+")
_MATLAB_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True)
class Statement:
    """`keyword(options) body;`, or a block and its body. Other keywords are "=" and "matlab"."""

    keyword: str
    whole: Fragment
    body: Fragment
    options: Fragment


def blank(text: str) -> str:
    """Spaces in place of everything but line ends, so that positions hold."""
    return re.sub(r"[^\n]", " ", text) if "\n" in text else " " * len(text)


def split_comments(source: Source) -> tuple[Fragment, list[Fragment]]:
    """The text without its comments, and the comments."""
    comments = []

    def remove(match: re.Match[str]) -> str:
        comment = match["comment"]
        if comment is None:
            return match[0]
        if comment.startswith("/*") and not comment[2:].endswith("*/"):
            raise source.place(match.start()).error("the comment that starts with /* is never closed")
        comments.append(Fragment(source, match.start(), comment))
        return blank(comment)

    return Fragment(source, 0, _COMMENT.sub(remove, source.text)), comments


def statements(code: Fragment, declared: Container[str]) -> Iterator[Statement]:
    """Each statement in turn. A line that starts with no keyword and no name in `declared` is MATLAB."""
    position = 0
    while head := _START.match(code.text, position):
        word, start = head[1] or "", head.start(1) if head[1] else head.end() - len(head[2] or "")
        keyword = word.lower()
        if start == len(code.text):
            return
        is_keyword = (keyword in COMMANDS or keyword in BLOCKS) and not head[2]
        is_keyword |= word not in declared and bool(_SIGMA_E.match(code.text, start))
        if word in declared and not is_keyword:
            position = _after_semicolon(code, start)
            whole = code.part(start, position - 1)
            yield Statement("=", whole, whole, whole.part(0, 0))
        elif is_keyword:
            statement, position = _keyword_statement(code, keyword, start)
            yield statement
        else:
            line = _MATLAB_LINE.match(code.text, start)
            position = line.end() if line else len(code.text)
            whole = code.part(start, position)
            yield Statement("matlab", whole, whole, whole.part(0, 0))


def _after_semicolon(code: Fragment, start: int) -> int:
    statement = _TO_SEMICOLON.match(code.text, start)
    if statement is None:
        raise code.place(start).error(f"syntax error: {code.part(start).quoted} does not end with ';'")
    return statement.end()


def _keyword_statement(code: Fragment, keyword: str, start: int) -> tuple[Statement, int]:
    first = start + len(keyword)
    end = _after_semicolon(code, max(start, code.text.find("]", start)) if keyword == "sigma_e" else start)
    whole, options = code.part(start, end - 1), _options(code.part(first, end - 1))
    body = code.part(options.offset + len(options.text) + 1 if options else first, end - 1)
    # Without this check, a command that is skipped would take the next statement with it.
    is_bare = keyword in BLOCKS or keyword in STEADY
    if body.text.strip() if is_bare else keyword not in DECLARATIONS and _NEXT_STATEMENT.search(body.text):
        raise whole.place().error(f"syntax error: is ';' missing after '{keyword}'?")
    if keyword in BLOCKS:
        body, end = _block_body(code, keyword, start, end)
    return Statement(keyword, whole, body, options or body.part(0, 0)), end


def _options(rest: Fragment) -> Fragment | None:
    """What stands in the parentheses with which `rest` starts."""
    rest, depth = rest.stripped(), 0
    if not rest.text.startswith("("):
        return None
    for mark in _PARENTHESIS.finditer(rest.text):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if depth == 0:
            return rest.part(1, mark.start())
    raise rest.place().error("syntax error: a '(' is not closed")


def _block_body(code: Fragment, keyword: str, start: int, first: int) -> tuple[Fragment, int]:
    for mark in (_VERBATIM_END if keyword == "verbatim" else _BLOCK_END).finditer(code.text, first):
        if mark.lastgroup == "next":
            break
        if mark.lastgroup == "end":
            body = code.part(first, mark.start())
            return _without_block_comments(body) if keyword == "verbatim" else body, mark.end()
    if keyword == "verbatim":  # as in Dynare, it may run to the end of the file
        return _without_block_comments(code.part(first)), len(code.text)
    raise code.place(start).error(f"syntax error: the {keyword} block is not closed by 'end;'")


def _without_block_comments(body: Fragment) -> Fragment:
    """Only in a verbatim block does MATLAB see %{ and %}."""
    text = body.text
    for comment in _MATLAB_COMMENT.finditer(body.source.text[body.offset : body.offset + len(text)]):
        text = text[: comment.start()] + blank(comment[0]) + text[comment.end() :]
    return Fragment(body.source, body.offset, text)

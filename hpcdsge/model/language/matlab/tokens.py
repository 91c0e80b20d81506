"""The division of MATLAB's text into statements and tokens, and the parsing of one statement.

A space, a quote and `end` each mean different things in different brackets, which no grammar alone can say.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from lark import Token, UnexpectedToken

from hpcdsge.model.language.matlab.faults import MAX_NESTING, Failure
from hpcdsge.model.language.parsing import parser_of

ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_BARE = (*ENDS, "else", "otherwise", "try", "break", "continue", "return")
_HEADERS = ("if", "elseif", "for", "parfor", "while", "switch", "case", "function")
_KEYWORDS = frozenset((*_BARE, *_HEADERS, "catch", "global", "persistent"))

_NAME = r"[A-Za-z_][A-Za-z0-9_]*+"
_SPACE = re.compile(r"(?:[^\S\n]|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_TOKEN = re.compile(
    r"(?P<NUMBER>(?:[0-9]++(?:\.(?![*/\\^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?(?:[ij]\b)?)"
    rf"|(?P<NAME>{_NAME})|\.[*/\\^']|[-+*/^=~!<>]=|&&|\|\||\*\*|.",
    re.DOTALL,
)
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_STARTS_ELEMENT = re.compile(r"""[\w'"(\[{@]|\.[0-9]|[-+](?!\s)|[~!](?!=)""")
_IGNORED = re.compile(r"~\s*+[,\])]")
_INCREMENT = re.compile(r"(\+\+|--)[ \t]*+(?=[;,\n%#]|\Z)")
_COMMAND = re.compile(
    rf"({_NAME})[ \t]++(?![=({{,;%#\n]|\Z|\.\.\.|[-+*/^]=|\+\+|(?:\.?[*/\\^]|[-+<>&|:]|[<>~!]=|&&|\|\|)\s)"
)
_WORD = re.compile(rf"""(?:{_STRING.pattern}|(?!\.\.\.)[^\s,;%])++""")
_CAUGHT = re.compile(rf"[ \t]+({_NAME})[ \t]*+(?=[;\n%#]|\Z)")
_SPELLINGS = {"!": "~", "!=": "~=", "**": "^"}
_OPERANDS = ("NAME", "NUMBER", "STRING", "END", "IGNORED", ")", "]", "}", "'", ".'")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\"}


@dataclass
class Line:
    """One statement, or the keyword that opens, divides or ends a block, with what belongs to it."""

    start: int
    end: int = 0
    keyword: str = ""
    tokens: list[tuple[str, str]] = field(default_factory=list)  # kind and text
    error: str = ""
    is_command: bool = False  # as in `hold on`, whose words are strings

    @property
    def names(self) -> list[str]:
        """Those of variables and functions, but not of fields."""
        before = ["", *(kind for kind, _ in self.tokens)]
        pairs = zip(before, self.tokens, strict=False)
        return [text for previous, (kind, text) in pairs if kind == "NAME" and previous != "."]


def lines(text: str) -> Iterator[Line]:
    text, position = _without_block_comments(text), 0
    while (position := _after_space(text, position)) < len(text):
        if text[position] in ";,\n":
            position += 1
        else:
            line = _line(text, position)
            yield line
            position = line.end


def parsed(line: Line) -> Any:
    """The tree of a line's tokens."""
    if line.error:
        raise Failure(line.error)
    parser = parser_of("matlab/matlab").parse_interactive("", start="statement")
    try:
        for kind, text in line.tokens:
            parser.feed_token(Token(_terminals().get(kind, kind), text))
        return parser.feed_eof()
    except UnexpectedToken as error:
        found = repr(str(error.token)) if error.token else "end of the statement"
        raise Failure(f"syntax error: unexpected {found}") from None


def unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: _ESCAPES.get(match[1], match[0]), text)


@cache
def _terminals() -> dict[str, str]:
    return {each.pattern.value: each.name for each in parser_of("matlab/matlab").terminals}


def _without_block_comments(text: str) -> str:
    pieces, depth, start = [], 0, 0
    for mark in _BLOCK_COMMENT.finditer(text):
        if mark[1] == "{" and (depth := depth + 1) == 1:
            pieces.append(text[start : mark.start()])
            start = mark.start()
        elif mark[1] == "}" and depth and (depth := depth - 1) == 0:
            pieces.append(re.sub(".", " ", text[start : mark.end()]))
            start = mark.end()
    return "".join(pieces) + ("" if depth else text[start:])


def _after_space(text: str, position: int) -> int:
    space = _SPACE.match(text, position)
    return space.end() if space else position


def _line(text: str, start: int) -> Line:
    word = re.compile(_NAME).match(text, start)
    keyword = word[0] if word and word[0] in _KEYWORDS else ""
    line = Line(start, start + len(keyword), keyword)
    if keyword == "catch":
        if caught := _CAUGHT.match(text, line.end):
            line.tokens, line.end = [("NAME", caught[1])], caught.end()
    elif keyword in ("global", "persistent"):
        line.tokens = [("NAME", word) for word in _words(text, line)]
    elif text[start] == "!":
        line.end = text.find("\n", start) % (len(text) + 1)
        line.error = "a model file cannot start a program"
    elif not keyword and (command := _COMMAND.match(text, start)):
        line.end, line.is_command = command.end(), True
        words = [token for word in _words(text, line) for token in ((",", ","), ("STRING", word))]
        line.tokens = [("NAME", command[1]), ("(", "("), *words[1:], (")", ")")]
    elif keyword not in _BARE:
        _Scanner(text, line).scan()
    return line


def _words(text: str, line: Line) -> Iterator[str]:
    while word := _WORD.match(text, _after_space(text, line.end)):
        line.end = word.end()
        yield _STRING.sub(lambda match: _unquoted(match[0]), word[0])


def _unquoted(literal: str) -> str:
    return literal[1:-1].replace(literal[0] * 2, literal[0])


class _Scanner:
    def __init__(self, text: str, line: Line) -> None:
        self._text, self._line, self._tokens = text, line, line.tokens
        # "[" where spaces separate elements, "@" around parameters, and otherwise "(".
        self._brackets: list[str] = []
        self._follows_operand = False

    def scan(self) -> None:
        text, line = self._text, self._line
        while (position := _after_space(text, line.end)) < len(text):
            if not self._brackets and text[position] in ";,\n":
                break
            is_in_matrix = self._brackets[-1:] == ["["]
            is_spaced = is_in_matrix and self._follows_operand and position > line.end
            if is_spaced and _STARTS_ELEMENT.match(text, position):
                self._add(",", ",")
            kind, value, end = self._token(position)
            if not self._brackets and self._starts_another(kind, value):
                break
            line.end = end
            if is_in_matrix and kind in (",", ";", "\n", "]", "}"):
                self._separate(kind)
            elif kind != "\n":
                self._add(kind, value)
        if self._brackets:
            line.error = "syntax error: a bracket is not closed"

    def _token(self, position: int) -> tuple[str, str, int]:
        text = self._text
        is_transpose = self._follows_operand and text[position] == "'"
        if not is_transpose and (string := _STRING.match(text, position)):
            return "STRING", _unquoted(string[0]), string.end()
        if self._brackets and _IGNORED.match(text, position):
            return "IGNORED", "~", position + 1
        if self._follows_operand and (increment := _INCREMENT.match(text, position)):
            self._add(f"{text[position]}=", f"{text[position]}=")
            return "NUMBER", "1", increment.end()
        token: Any = _TOKEN.match(text, position)
        value = _SPELLINGS.get(token[0], token[0])
        if value == "end" and self._brackets and self._last != ".":
            return "END", value, token.end()
        return token.lastgroup or value, value, token.end()

    @property
    def _last(self) -> str:
        return self._tokens[-1][0] if self._tokens else ""

    def _starts_another(self, kind: str, value: str) -> bool:
        """As in `if x y = 1 end`, which has no separators."""
        if kind == "NAME" and value in _KEYWORDS and self._last != ".":
            return True
        return bool(self._line.keyword) and self._follows_operand and kind in ("NAME", "[")

    def _separate(self, kind: str) -> None:
        """Separators that separate nothing are dropped."""
        while kind != "," and self._last in (",", ";"):
            self._tokens.pop()
        if kind in "]}" or self._last not in ("[", "{", ",", ";"):
            self._add(kind.replace("\n", ";"), kind)

    def _add(self, kind: str, value: str) -> None:
        closed = ""
        if kind in ("(", "[", "{"):
            is_matrix = kind == "[" or (kind == "{" and not self._follows_operand)
            self._brackets.append("[" if is_matrix else "@" if self._last == "@" else "(")
            if len(self._brackets) > MAX_NESTING:
                self._line.error = f"brackets are nested beyond the limit of {MAX_NESTING}"
        elif kind in (")", "]", "}") and self._brackets:
            closed = self._brackets.pop()
        self._tokens.append((kind, value))
        self._follows_operand = kind in _OPERANDS and closed != "@"

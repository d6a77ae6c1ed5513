"""MATLAB text to tokens. Inside brackets, spaces and line ends become commas and semicolons."""

import re
from typing import NamedTuple

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError

KEYWORDS = {"if", "elseif", "else", "end", "endif", "endfunction", "function", "return"}
_UNSUPPORTED = {"for", "parfor", "while", "switch", "try", "global", "persistent"}
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_VALUE_ENDS = {"name", "number", "string", ")", "]", "}", "'", "end"}

_TOKEN = re.compile(
    r"""(?P<space>[ \t]+|\.\.\.[^\n]*\n?)
      | (?P<comment>[%#][^\n]*)
      | (?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
      | (?P<name>[A-Za-z]\w*)
      | (?P<symbol>\.[*/^']|[<>=~!]=|&&|\|\||[-+*/^<>=~!&|:;,.()\[\]{}'"\n])""",
    re.VERBOSE | re.ASCII,
)
_STRINGS = {"'": re.compile(r"'((?:[^'\n]|'')*+)'"), '"': re.compile(r'"((?:[^"\n]|"")*+)"')}
_VALUE_START = re.compile(r"""[\w(\[{'"]|\.\d|[-+][^\s.]|[-+]\.\d|[~!][^=]""", re.ASCII)
_PLAIN_MATRIX = re.compile(r"\[((?:[-+0-9.eE \t\n;]++|Inf|%[^\n]*+)*+)\]")


class Token(NamedTuple):
    kind: str  # "name", "number", "string", "eof", or the keyword or symbol itself
    line: int
    text: str = ""
    matrix: Floats | None = None


def fault(line: int, cause: str) -> InputError:
    return InputError(f"line {line}: {cause}")


def tokenize(source: str) -> list[Token]:
    lexer = _Lexer(_without_block_comments(re.sub(r"\r\n?", "\n", source)))
    while lexer.at < len(lexer.source):
        lexer.step()
    if lexer.open:
        raise fault(lexer.open[-1].line, f"this {lexer.open[-1].kind} is never closed")
    return [*lexer.tokens, Token("eof", lexer.line)]


class _Lexer:
    def __init__(self, source: str) -> None:
        self.source, self.at, self.line = source, 0, 1
        self.tokens: list[Token] = []
        self.open: list[Token] = []

    @property
    def _in_list(self) -> bool:
        return bool(self.open) and self.open[-1].kind != "("

    @property
    def _after_value(self) -> bool:
        return bool(self.tokens) and self.tokens[-1].kind in _VALUE_ENDS

    def step(self) -> None:
        match = _TOKEN.match(self.source, self.at)
        if match is None:
            raise fault(self.line, f"unexpected character {self.source[self.at]!r}")
        text, end = match[0], match.end()
        if match.lastgroup == "space":
            if self._in_list and self._after_value and _VALUE_START.match(self.source, end):
                self._add(",")
        elif match.lastgroup == "number":
            self._add("number", text, np.array([[float(text.lower().replace("d", "e"))]]))
        elif match.lastgroup == "name":
            self._name(text)
        elif text == '"' or (text == "'" and not self._after_value):
            end = self._string(text)
        elif match.lastgroup == "symbol":
            end = (text == "[" and self._plain_matrix()) or self._symbol(text, end)
        self.line += self.source.count("\n", self.at, end)
        self.at = end

    def _add(self, kind: str, text: str = "", matrix: Floats | None = None) -> None:
        self.tokens.append(Token(kind, self.line, text or kind, matrix))

    def _name(self, text: str) -> None:
        field = bool(self.tokens) and self.tokens[-1].kind == "."
        if text in _UNSUPPORTED and not field:
            raise fault(self.line, f"{text!r} statements are not supported")
        self._add(text if text in KEYWORDS and not field else "name", text)

    def _string(self, quote: str) -> int:
        if not (match := _STRINGS[quote].match(self.source, self.at)):
            raise fault(self.line, "this string is never closed")
        self.tokens.append(Token("string", self.line, match[1].replace(2 * quote, quote)))
        return match.end()

    def _symbol(self, text: str, end: int) -> int:
        if text == "\n" and self._in_list:
            text = ";"
        self._add({".'": "'", "!": "~", "!=": "~="}.get(text, text))
        if text in _CLOSER:
            self.open.append(self.tokens[-1])
        elif text in _CLOSER.values():
            if not self.open or _CLOSER[self.open.pop().kind] != text:
                raise fault(self.line, f"this {text} matches no open bracket")
        elif text == "=" and self._in_list:
            raise fault(self.open[-1].line, f"this {self.open[-1].kind} is never closed")
        return end

    def _plain_matrix(self) -> int | None:
        """Read a table of bare numbers in one go, which is what makes large cases quick."""
        match = _PLAIN_MATRIX.match(self.source, self.at)
        body = re.sub(r"%.*", "", match[1]).replace(";", "\n") if match else ""
        if not match or not body.strip():
            return None
        try:
            matrix = np.loadtxt(body.split("\n"), ndmin=2)
        except ValueError:  # arithmetic, or a ragged row: the parser will say
            return None
        self._add("number", "[", matrix)
        return match.end()


def _without_block_comments(source: str) -> str:
    """Blank the lines from `%{` to `%}`, which nest, so that line numbers hold."""
    if "%{" not in source:
        return source
    lines, opened = source.split("\n"), []
    for i, line in enumerate(lines):
        if line.strip() == "%{":
            opened.append(i + 1)
        if opened:
            lines[i] = ""
            if line.strip() == "%}":
                opened.pop()
    if opened:
        raise fault(opened[0], "this %{ comment is never closed")
    return "\n".join(lines)

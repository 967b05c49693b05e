"""The words of a formula."""

import ast
import re
import warnings
from typing import NamedTuple

from pylqs.design.limits import MAX_FORMULA_LENGTH

NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
BACKTICKED = r"`(?:[^`\\]|\\.)*`"
# Every character past ASCII may be in a name: `\w` alone would leave out combining accents.
_NAME = r"(?:[\w.]|[^\x00-\x7f\s])+"
_OPERATOR = r"%in%|%/%|%\*%|%%|\*\*|//|::|<=|>=|==|!=|&&|\|\||\S"
_TOKEN = re.compile(
    rf"(?P<number>(?>{NUMBER})L?(?![\w.]))|(?P<name>{_NAME})|(?P<quoted>{BACKTICKED})|(?P<string>{STRING})"
    rf"|(?P<mark>{_OPERATOR})",
    re.DOTALL,
)


class FormulaError(ValueError):
    """A formula cannot be read."""


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, closed by one of the kind "end"."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise ValueError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}. "
            "Use '.' for many columns."
        )
    tokens = []
    for found in _TOKEN.finditer(text):
        if found[0] in "`'\"":
            raise pointing(text, found.start(), "This quote is never closed")
        tokens.append(Token(str(found.lastgroup), found[0], found.start(), found.end()))
    return [*tokens, Token("end", "", len(text), len(text))]


def unquote(text: str) -> str:
    """What a backticked name or a string stands for. In backticks, only `\\`` and `\\\\` are escapes."""
    if text[0] == "`":
        return re.sub(r"\\([`\\])", r"\1", text[1:-1])
    if "\\" not in text:
        return text[1:-1]
    try:
        with warnings.catch_warnings(action="ignore"):
            return str(ast.literal_eval(text))
    except (SyntaxError, ValueError):
        return text[1:-1]


def quote(name: str) -> str:
    """The column `name` as a formula must spell it."""
    found = _TOKEN.fullmatch(name)
    if found and found.lastgroup == "name" and name != "." and not re.fullmatch(f"{NUMBER}L?", name):
        return name
    return "`{}`".format(re.sub(r"([`\\])", r"\\\1", name))


def pointing(text: str, position: int, message: str) -> FormulaError:
    """An error that shows the formula with a mark under `position`."""
    first = max(0, position - 60)
    excerpt = re.sub(r"\s", " ", text[first : position + 40])
    return FormulaError(f"{message}, in the formula:\n    {excerpt}\n    {' ' * (position - first)}^")

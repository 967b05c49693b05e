"""Linear constraints written as text, such as "0 <= Air.Flow + 2 * g[T.b] <= 1".

Coefficient names can hold any character, so the text is not split into words first. At each place where a
value may stand, the longest coefficient name that fits is taken. Nothing is ever evaluated as code.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from pylqs.design.limits import MAX_DEPTH, MAX_FORMULA_LENGTH
from pylqs.design.tokens import BACKTICKED, NUMBER, STRING, unquote
from pylqs.messages import shown, suggestion
from pylqs.problem import Floats

_SPACE = re.compile(r"\s*")
_NUMBER = re.compile(rf"{NUMBER}|[iI]nf\b")
_QUOTED = re.compile(rf"({BACKTICKED}|{STRING})|Q\(\s*({STRING})\s*\)", re.DOTALL)
_WORD = re.compile(r"[\w.]+(?:\[[^\]]*\])?")
_RELATIONS = {"<=": "<", "≤": "<", "<": "<", ">=": ">", "≥": ">", ">": ">", "==": "=", "=": "="}


class Row(NamedTuple):
    """``lower <= weights @ coef <= upper``, and words that tell the user which constraint this is."""

    weights: Floats
    lower: float
    upper: float
    source: str


def read_inequalities(text: str, positions: Mapping[str, int], names: Sequence[str]) -> list[Row]:
    """The rows that `text` states. `positions` maps each accepted spelling to a coefficient."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise ValueError(f"A constraint is limited to {MAX_FORMULA_LENGTH:,} characters. Give it as (A, b).")
    with np.errstate(all="ignore"):
        return list(_Reader(text, positions, names).rows())


class _Reader:
    """A recursive descent. A linear form is a vector of weights followed by a constant."""

    def __init__(self, text: str, positions: Mapping[str, int], names: Sequence[str]) -> None:
        self.text = text
        self.positions = positions
        self.names = names
        self.at = 0
        self.depth = 0
        # A name that is all punctuation could be taken for an operator, so it needs its backticks.
        self.longest_first = sorted(filter(re.compile(r"\w").search, positions), key=len, reverse=True)

    def rows(self) -> Iterator[Row]:
        source = f"the constraint {shown(self.text)}"
        while True:
            left = self.sum()
            relation = self.take(*_RELATIONS)
            if not relation:
                self.fail("expected <=, >= or =")
            while relation:
                right = self.sum()
                limit = float(right[-1] - left[-1])
                lower = -math.inf if _RELATIONS[relation] == "<" else limit
                upper = math.inf if _RELATIONS[relation] == ">" else limit
                yield Row((left - right)[:-1], lower, upper, source)
                left, relation = right, self.take(*_RELATIONS)
            if not self.take(",", ";"):
                break
        if self.at < len(self.text):
            self.fail("expected an operator")

    def sum(self) -> Floats:
        total = self.product()
        while sign := self.take("+", "-"):
            total = total + self.product() if sign == "+" else total - self.product()
        return total

    def product(self) -> Floats:
        value = self.signed()
        while operator := self.take("*", "/"):
            other = self.signed()
            if other[:-1].any() and (operator == "/" or value[:-1].any()):
                self.fail("a constraint must be linear in the coefficients")
            if operator == "/" and other[-1] == 0:
                self.fail("division by zero")
            if operator == "/":
                value = value / other[-1]
            else:
                value = other * value[-1] if other[:-1].any() else value * other[-1]
        return value

    def signed(self) -> Floats:
        sign = 1
        while self.name_here() is None and (mark := self.take("+", "-")):
            sign = -sign if mark == "-" else sign
        return sign * self.value()

    def value(self) -> Floats:
        form = np.zeros(len(self.names) + 1)
        name = self.name_here()
        number = _NUMBER.match(self.text, self.at)
        # A column may be called "1", but a bare 1 is always the number.
        if number and (name is None or number.end() >= name[1]):
            self.at = number.end()
            size = float(number[0])
            if self.name_here() is not None and self.text[self.at].isalpha():
                return size * self.value()  # "2 x1"
            form[-1] = size
        elif name is not None:
            form[name[0]], self.at = 1, name[1]
        elif quoted := _QUOTED.match(self.text, self.at):
            word = unquote(quoted[1] or quoted[2])
            if word not in self.positions:
                self.unknown(word)
            form[self.positions[word]], self.at = 1, quoted.end()
        elif self.take("("):
            self.depth += 1
            if self.depth > MAX_DEPTH:
                self.fail(f"brackets are nested past the limit of {MAX_DEPTH}")
            form = self.sum()
            self.depth -= 1
            if not self.take(")"):
                self.fail("expected ')'")
        elif bare := _WORD.match(self.text, self.at):
            self.unknown(bare[0])
        else:
            self.fail("expected a coefficient or a number")
        return form

    def name_here(self) -> tuple[int, int] | None:
        """The position of the coefficient whose name comes next, and where that name ends."""
        self.skip_space()
        if self.text.startswith("`", self.at):
            return None
        for name in self.longest_first:
            end = self.at + len(name)
            if self.text.startswith(name, self.at) and not _WORD.match(self.text, end):
                return self.positions[name], end
        return None

    def skip_space(self) -> None:
        space = _SPACE.match(self.text, self.at)
        self.at = space.end() if space else self.at

    def take(self, *marks: str) -> str:
        """Pass over the first of `marks` that comes next, and return it; or return ""."""
        self.skip_space()
        found = next((mark for mark in marks if self.text.startswith(mark, self.at)), "")
        self.at += len(found)
        return found

    def unknown(self, word: str) -> NoReturn:
        raise ValueError(
            f"The constraint {shown(self.text)} names {word!r}, which is not a coefficient. "
            f"{suggestion(word, self.names, 'coefficients')}"
        )

    def fail(self, reason: str) -> NoReturn:
        place = f"before {shown(self.text[self.at :])}" if self.at < len(self.text) else "at its end"
        raise ValueError(
            f"Cannot read the constraint {shown(self.text)} {place}: {reason}. "
            "Write linear constraints, such as 'x1 + 2 * x2 <= 1'."
        )

"""From the text of a formula to trees.

One grammar serves R's spellings and patsy's. It has R's precedence, so `^` is a power and `a > 0 & b > 0`
needs no brackets, and it has no reserved words, so a column may be called `lambda`. Whether `+` joins terms
or adds numbers is decided later, by where the node stands. A name is only ever a key to look up, never text
to splice into code, so no column name can be run.

An argument outside this grammar (a dict, a conditional, a lambda) is kept as Python source if Python can
parse it, since patsy's arguments are Python.
"""

import ast
from typing import Any, NamedTuple

from pylqs.design.limits import MAX_DEPTH
from pylqs.design.tokens import FormulaError, Token, pointing, tokenize, unquote


class Node(NamedTuple):
    """A piece of an expression. `span` is where it stands in the text.

    ========== ============================== =================================
    kind       value                          parts
    ========== ============================== =================================
    name       a bare name, perhaps dotted
    quoted     a name in backticks or `Q()`
    constant   the value
    group      (round brackets)               the content
    list                                      the items
    unary      the operator                   the operand
    chain      operators of one precedence    the operands, from left to right
    call       a keyword or None per argument the function, then the arguments
    attribute  its name                       the object
    index                                     the object and the key
    python     source text
    ========== ============================== =================================
    """

    kind: str
    value: Any = None
    parts: tuple["Node", ...] = ()
    span: tuple[int, int] = (0, 0)


_POWER, _SIGN, _COMPARISON, _NOT = 10, 9, 4, 3
_PRECEDENCE = {
    mark: level
    for level, marks in {
        1: "| ||",
        2: "& &&",
        _COMPARISON: "< > <= >= == !=",
        5: "+ -",
        6: "* / // % @",
        7: "%in% %% %/% %*%",
        8: ":",
        _POWER: "^ **",
    }.items()
    for mark in marks.split()
}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def _check_depth(depth: int) -> None:
    """Trees are walked by recursion, which must stay well inside Python's limit."""
    if depth > MAX_DEPTH:
        raise ValueError(f"The formula is nested past the limit of {MAX_DEPTH} levels. Simplify it.")


class Source:
    """A text, and the trees in it."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._tokens = tokenize(text)
        self._at = 0
        self._depth = 0
        self._heights: dict[tuple[int, int], int] = {}
        self._quoted: dict[int, Node] = {}

    def formula(self) -> tuple[Node, Node]:
        """The two sides of the formula."""
        if self._next.text == "~" or not any(token.text == "~" for token in self._tokens):
            raise self._error("Expected a response, then '~', then the regressors, as in 'y ~ x'")
        response = self._expression(0)
        self._expect("~")
        return response, self.expression()

    def expression(self) -> Node:
        """The rest of the text, as one expression."""
        node = self._expression(0)
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return node

    def label(self, node: Node) -> str:
        """`node` as the user wrote it, with quoted names bare."""
        if node.kind in ("name", "quoted"):
            return str(node.value)
        at, end = node.span
        pieces = []
        for start in sorted(start for start in self._quoted if at <= start < end):
            pieces += [self.text[at:start], self._quoted[start].value]
            at = self._quoted[start].span[1]
        return "".join([*pieces, self.text[at:end]])

    def error(self, node: Node, message: str) -> FormulaError:
        return pointing(self.text, node.span[0], message)

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self, mark: str) -> bool:
        found = self._next.text == mark
        self._at += found
        return found

    def _expect(self, mark: str) -> None:
        if not self._take(mark):
            raise self._unexpected(repr(mark))

    def _error(self, message: str) -> FormulaError:
        return pointing(self.text, self._next.start, message)

    def _unexpected(self, wanted: str) -> FormulaError:
        if self._next.kind == "end":
            return self._error(f"Expected {wanted} before the end")
        advice = (
            "" if self._next.text in ")~," else " (put a column name with spaces or symbols in `backticks`)"
        )
        return self._error(f"Expected {wanted} but found {self._next.text[:40]!r}{advice}")

    def _node(self, start: int, kind: str, value: Any = None, *parts: Node) -> Node:
        span = (start, self._tokens[self._at - 1].end)
        self._heights[span] = 1 + max((self._heights.get(part.span, 0) for part in parts), default=0)
        _check_depth(self._heights[span])
        return Node(kind, value, parts, span)

    def _expression(self, least: int) -> Node:
        """An expression whose operators bind at least as tightly as `least`."""
        self._depth += 1
        _check_depth(self._depth)
        start = self._next.start
        node = self._operand()
        while (level := _PRECEDENCE.get(self._next.text, -1)) >= least:
            # One flat node for a whole run of operators keeps a sum of 2,000 terms shallow.
            marks: list[str] = []
            operands = [node]
            while _PRECEDENCE.get(self._next.text) == level:
                if marks and level == _COMPARISON:
                    raise ValueError(str(self._error("Join two comparisons with '&', as in 0 < x & x < 1")))
                marks.append(self._next.text)
                self._at += 1
                operands.append(self._expression(level if level == _POWER else level + 1))
            node = self._node(start, "chain", tuple(marks), *operands)
        self._depth -= 1
        return node

    def _operand(self) -> Node:
        token = self._next
        if token.text in ("-", "+", "!", "~"):
            self._at += 1
            operand = self._expression(_NOT if token.text == "!" else _SIGN)
            return self._node(token.start, "unary", token.text, operand)
        node = self._atom()
        while (longer := self._suffix(node)) is not None:
            node = longer
        return node

    def _atom(self) -> Node:
        token = self._next
        if token.kind == "end" or (token.kind == "mark" and token.text not in ("(", "[")):
            raise self._unexpected("a name or a number")
        self._at += 1
        if token.kind == "number":
            digits = token.text.removesuffix("L")
            whole = digits.isdigit() and len(digits) < 19
            return self._node(token.start, "constant", int(digits) if whole else float(digits))
        if token.kind == "string":
            return self._node(token.start, "constant", unquote(token.text))
        if token.kind == "quoted":
            return self._remember(self._node(token.start, "quoted", unquote(token.text)))
        if token.kind == "name":
            if token.text in ("base", "stats", "splines") and self._take("::"):
                return self._atom()._replace(span=(token.start, self._tokens[self._at - 1].end))
            return self._node(token.start, "name", token.text)
        first = self._at
        keywords, items = self._arguments(_CLOSERS[token.text], python=token.text == "[")
        if any(keywords):
            raise pointing(self.text, self._tokens[first].start, "Expected a value, not a keyword")
        if token.text == "(" and len(items) == 1 and self._tokens[self._at - 2].text != ",":
            return self._node(token.start, "group", None, *items)
        if len(items) == 1 and items[0].kind == "python":  # Perhaps a comprehension
            return self._node(token.start, "python", self.text[token.start : self._tokens[self._at - 1].end])
        return self._node(token.start, "list", None, *items)

    def _remember(self, node: Node) -> Node:
        self._quoted[node.span[0]] = node
        return node

    def _suffix(self, node: Node) -> Node | None:
        token, start = self._next, node.span[0]
        if node.kind == "constant":
            return None
        if self._take("("):
            keywords, arguments = self._arguments(")", python=True)
            if node[:2] == ("name", "Q") and len(arguments) == 1 and arguments[0].kind == "constant":
                return self._remember(self._node(start, "quoted", str(arguments[0].value)))
            return self._node(start, "call", keywords, node, *arguments)
        if self._take("["):
            if self._next.text == ",":
                raise self._error("Subscripts are Python's and count from 0: write x[:, 0] for R's x[, 1]")
            key = self._python(self._at, ("]",), "__subscript__[{}]")
            if key is None:
                raise self._error("Expected a Python subscript")
            self._expect("]")
            return self._node(start, "index", None, node, key)
        if self._take("$"):
            member = self._atom()
            return self._node(start, "index", None, node, Node("constant", member.value))
        if token.kind == "name" and token.text[0] == "." and token.start == node.span[1]:
            self._at += 1
            for name in token.text[1:].split("."):
                node = self._node(start, "attribute", name, node)
            return node
        return None

    def _arguments(self, closer: str, python: bool) -> tuple[tuple[str | None, ...], list[Node]]:
        keywords, arguments = [], []
        while not self._take(closer):
            keyword = None
            if self._next.kind == "name" and self._tokens[self._at + 1].text == "=":
                keyword = self._next.text
                self._at += 2
            first, depth = self._at, self._depth
            try:
                argument: Node | None = self._expression(0)
                if self._next.text not in (",", closer):
                    raise self._unexpected(repr(closer))
            except FormulaError:
                self._depth = depth
                argument = self._python(first, (",", closer), "({})") if python else None
                if argument is None:
                    raise
            assert argument is not None
            keywords.append(keyword)
            arguments.append(argument)
            self._take(",")
        return tuple(keywords), arguments

    def _python(self, first: int, stops: tuple[str, ...], template: str) -> Node | None:
        """The tokens from `first` up to one of `stops`, if they are Python."""
        last, open_brackets = first, 0
        while (token := self._tokens[last]).kind != "end" and (open_brackets or token.text not in stops):
            open_brackets += (token.text in _CLOSERS) - (token.text in _CLOSERS.values())
            last += 1
        if last == first or token.kind == "end":
            return None
        start = self._tokens[first].start
        code = template.format(self.text[start : token.start])
        try:
            tree = ast.parse(code, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return None
        if any(isinstance(part, ast.BitXor) for part in ast.walk(tree)):
            raise pointing(self.text, start, "Write ** for a power inside this Python expression")
        self._at = last
        return self._node(start, "python", code)

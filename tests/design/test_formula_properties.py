"""Seeded properties of the formula and constraint parsers."""

import contextlib
import itertools
import keyword
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pylqs.api import make_design
from pylqs.options.constraints import read_constraints

PIECES = [
    *"`'\"\\~+-*/:^()[]{}.,;=<>!&|%$#@ \t\n\0",
    *(
        "x",
        "y",
        "1",
        "e5",
        "I",
        "C",
        "Q",
        "log",
        "np",
        "TRUE",
        "Intercept",
        "%in%",
        "<b>",
        "größe",
        "o\u0308",
        "名",
    ),
    *keyword.kwlist[::5],
]
CALLS = []


def alarm(*arguments):
    CALLS.append(arguments)
    return np.arange(12.0)


def odd_names(seed):
    rng = random.Random(seed)
    code = [
        "alarm()",
        "x') + alarm() + Q('x",
        "x` + alarm() + `x",
        'x") + alarm() + Q("x',
        "\\` + alarm() + `",
    ]
    names = {"".join(rng.choices(PIECES, k=rng.randint(1, 4))) for _ in range(4)}
    names = sorted(names | {rng.choice(code), rng.choice(PIECES)})
    rng.shuffle(names)
    return names


def backticked(name):
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


@pytest.mark.parametrize("block", range(4))
def test_any_column_name_survives_and_is_never_run(block):
    for seed in range(60 * block, 60 * block + 60):
        response, *others = names = odd_names(seed)
        values = np.random.default_rng(seed).uniform(1, 2, (12, len(names)))
        frame = pd.DataFrame(values, columns=pd.Index(names, dtype=object))
        for right in (
            ".",
            " + ".join(map(backticked, others)),
            " + ".join(f"Q({name!r})" for name in others),
        ):
            design = make_design(f"{backticked(response)} ~ 0 + {right}", frame)
            assert (design.response_name, design.names) == (response, tuple(others))
            assert_array_equal(design.x, values[:, 1:])
            assert_array_equal(design.encoder.transform(frame)[0], design.x)
        design = make_design(f"log({backticked(response)}) ~ .:I({backticked(others[0])}^2)", frame)
        assert_allclose(design.x[:, 1:], values[:, 1:] * values[:, [1]] ** 2)

        text = f"2 * {backticked(names[1])} - {backticked(names[0])} <= 3"
        constraints = read_constraints(text, None, None, names, None)
        assert constraints.a_ub.tolist() == [[-1, 2] + [0] * (len(names) - 2)] and constraints.b_ub == 3
    assert not CALLS
    make_design(f"{backticked(response)} ~ alarm()", frame)
    assert CALLS.pop() == ()


def test_a_column_named_like_another_coefficient_gets_its_own_name():
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(12, 5)), columns=["y", "Intercept", "a", "b", "a:b"]
    )
    names = make_design("y ~ . + a:b", frame).names
    assert names == ("Intercept", "`Intercept`", "a", "b", "a:b", "`a:b`")


def random_terms(rng, depth):
    """A formula, and its terms worked out with sets."""
    if depth == 0:
        name = rng.choice("abcde")
        return name, {frozenset(name)}
    (left, first), (right, second) = (random_terms(rng, rng.randrange(depth)) for _ in range(2))
    crossed = {one | other for one, other in itertools.product(first, second)}
    options = {
        f"({left} + {right})": first | second,
        f"({left}):({right})": crossed,
        f"({left} * {right})": first | second | crossed,
        f"(({left}) / ({right}))": first | {term.union(*first) for term in second},
        f"(({left}) %in% ({right}))": {term.union(*second) for term in first},
        f"(({left})^2)": {one | other for one, other in itertools.product(first, first)},
    }
    if first - second:
        options[f"({left} - {right})"] = first - second
    return rng.choice(list(options.items()))


def test_terms_are_those_of_set_algebra():
    rng = random.Random(0)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 6)), columns=list("yabcde"))
    for _ in range(200):
        text, terms = random_terms(rng, 4)
        design = make_design(f"y ~ {text} - 1", frame)
        found = [name.split(":") for name in design.names]
        assert set(map(frozenset, found)) == terms, text
        assert list(map(len, found)) == sorted(map(len, terms))
        assert_allclose(design.x.T, [np.prod([frame[name] for name in term], axis=0) for term in found])


def test_arithmetic_has_pythons_precedence_with_a_caret_for_powers():
    rng = random.Random(1)
    frame = pd.DataFrame(np.random.default_rng(1).uniform(1, 1.3, (8, 3)), columns=list("abc"))

    def expression(depth):
        if depth == 0:
            return rng.choice(["a", "b", "-c", "1.5", "2"])
        left, right = expression(rng.randrange(depth)), expression(rng.randrange(depth))
        text = rng.choice([f"{left}{mark}{right}" for mark in ("+", " - ", "*", " / ")] + [f"b^{right}"])
        return f"({text})" if rng.random() < 0.3 else text

    for _ in range(200):
        text = f"a * {expression(4)}"
        expected = eval(text.replace("^", "**"), dict(frame.items()))
        if np.isfinite(expected).all():
            assert_allclose(make_design(f"{text} ~ 1", frame).y, expected, rtol=1e-12, err_msg=text)


def test_garbled_text_gives_a_design_or_a_clean_error():
    rng = random.Random(2)
    frame = pd.DataFrame(np.random.default_rng(2).uniform(1, 2, (12, 3)), columns=list("xyz")).assign(
        g=list("ab") * 6
    )
    words = [
        *"xxzzg.+++-*:/^(()),=01[]`'$!<&~ ",
        "log(",
        "I(",
        "poly(",
        "C(",
        "bs(",
        "offset(",
        "%in%",
        "2",
        "1e400",
    ]
    accepted = 0
    for _ in range(3000):
        text = "".join(rng.choices(words, k=rng.randint(1, 7)))
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError, TypeError):
            accepted += np.isfinite(make_design(f"y ~ {text}", frame).x).all()
        with contextlib.suppress(ValueError):
            read_constraints(f"{text} <= 1", None, None, ["x", "z"], None)
    assert accepted > 50

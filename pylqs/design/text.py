"""What a column of text means when the formula does not say.

R and patsy make a factor of any text. That is right for groups. For numbers that were read as text, or for an
identifier, it gives one dummy per row and a perfect, useless fit.
"""

import re
import unicodedata

import numpy as np
import pandas as pd

from pylqs.design.labels import row_label
from pylqs.design.values import Factor, Value, as_numbers, is_numeral
from pylqs.messages import listed, shown, warn
from pylqs.problem import Ints

# Text that is meant as a number, though Python cannot read it: "1,5", "1 200", "$3", "12%", "<0.1", "(7)".
_NEARLY_NUMERAL = re.compile(
    r"\s*[<>~$€£(']?\s*[-+\u2212]?[$€£]?[0-9][0-9.,'\u2019\s]*(?:[eE][-+]?[0-9]+)?[%$€£)-]?\s*"
)
# What stands in a cell for no value: a word for missing or for not detected, or a spreadsheet's error.
_NO_VALUE = re.compile(
    r"[-\u2013\u2014.?*]*|n[./]?[ad]\.?|<na>|nan|null|none|missing|[<b]?l?[od][dlq]|#[^\d\s][^\s]*|err(?:or|:\d+)?"
)
# A numeral that names a group of values: "<5", "10%", "3+", "1-2".
_GROUP_NAME = re.compile(r"\s*(?:[<>≤≥]=?\s*[0-9.]+\s*%?|[0-9.]+\s*(?:[+%]|(?:[-\u2013]|to)\s*[0-9.]+))\s*")
_ZERO_PADDED = re.compile(r"0[0-9]+")
_FEW_LEVELS = 30
_SAMPLE = 1000


def interpreted(factor: Factor, rows: Ints | None, labels: pd.Index | None) -> Value:
    """`factor`, whose levels are all in use among `rows` (None for all), or the numbers that it spells."""
    codes = factor.codes if rows is None else factor.codes[rows]
    name, n_levels = factor.name, len(factor.levels)
    if factor.origin == "text" and _holds_measurements(factor, np.bincount(codes, minlength=n_levels)):
        odd = [code for code, level in enumerate(factor.levels) if not is_numeral(level)]
        if not odd:
            return as_numbers(factor)
        worst = [code for code in odd if not _GROUP_NAME.fullmatch(factor.levels[code])] or odd
        first = int(np.isin(codes, worst).argmax())
        raise ValueError(
            f"{name!r} looks like numbers held as text, but {shown(factor.levels[codes[first]])} in row "
            f"{row_label(labels, first if rows is None else int(rows[first]))} is not one. Correct it, or "
            "convert the column, for example with pandas.to_numeric(..., errors='coerce') or read_csv(..., "
            "decimal=',', na_values=...). If it holds groups, make it a categorical or wrap it in factor()."
        )
    if factor.origin in ("text", "category") and n_levels > max(10, len(codes) / 2):
        raise ValueError(
            f"{name!r} has {n_levels:,} distinct values in {len(codes):,} rows, so it looks like an "
            "identifier or a date held as text, and would need a coefficient for each. Leave it out (as in "
            "'y ~ . - id'), convert it, or wrap it in factor() if you mean that."
        )
    factor = factor.in_order()
    _warn_of_lookalikes(factor)
    return factor


def _holds_measurements(factor: Factor, counts: Ints) -> bool:
    """Whether text, with `counts` rows in each level, is meant as numbers. Warn where that is in doubt."""
    step = len(counts) // _SAMPLE + 1
    every = dict(zip(map(str, factor.levels[::step]), counts[::step].tolist(), strict=True))
    numerals = [text for text in every if is_numeral(text) or _NEARLY_NUMERAL.fullmatch(text)]
    if not numerals or any(map(_ZERO_PADDED.fullmatch, numerals)):
        return False
    cells = {text: count for text, count in every.items() if not _NO_VALUE.fullmatch(text.strip().lower())}
    in_most_levels = len(numerals) > len(cells) / 2
    if len(counts) > min(_FEW_LEVELS, counts.sum() / 3):
        return in_most_levels

    # Few levels may be groups, as in "4", "6", "8", or "1", "2", "more". A stray word is not a group.
    in_numerals = sum(every[text] for text in numerals)
    others = [text for text in cells if not is_numeral(text)]
    rare = [text for text in others if cells[text] <= max(2, in_numerals / len(numerals) / 4)]
    if not in_most_levels:
        return len(rare) == len(others) and in_numerals > sum(cells.values()) / 2
    words = [text for text in others if not _GROUP_NAME.fullmatch(text)]
    has_fractions = any("." in text for text in numerals)
    if len(cells) < len(every) or rare or set(words) & set(numerals) or (words and has_fractions):
        return True
    if words or len(numerals) == len(cells):
        among = f", among them {listed(words, 3)}" if words else ""
        warn(
            f"{factor.name!r} holds numbers as text, with {len(counts)} distinct values{among}, and is read "
            "as a factor. Convert it to a categorical or to numbers to say which you mean."
        )
    return False


def _warn_of_lookalikes(factor: Factor) -> None:
    alike: dict[str, list[str]] = {}
    for level in factor.levels:
        if isinstance(level, str):
            alike.setdefault(_bare(level), []).append(level)
    sets = [" and ".join(map(shown, levels)) for levels in alike.values() if len(levels) > 1]
    if sets:
        more = f"; and {len(sets) - 5:,} more" if len(sets) > 5 else ""
        warn(
            f"{factor.name!r} has levels that differ only in spaces or letter case: "
            f"{'; '.join(sets[:5])}{more}. Each gets its own coefficient. If they are one group, mend the "
            "column, for example with .str.strip().str.lower()."
        )


def _bare(level: str) -> str:
    """`level` without case, spaces or invisible marks, and with one spelling of each accent."""
    if not (level.isascii() and level.isprintable()):
        letters = unicodedata.normalize("NFC", level)
        level = "".join(letter for letter in letters if unicodedata.category(letter) not in ("Cc", "Cf"))
    return "".join(level.split()).casefold()

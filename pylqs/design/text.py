"""What a column of text means when the formula does not say.

R and patsy make a factor of any text. That is right for groups. For numbers that were read as text, or for an
identifier, it gives one dummy per row and a perfect, useless fit.
"""

import re

import numpy as np

from pylqs.design.values import Factor, Value, as_numbers, is_numeral
from pylqs.messages import shown, warn

# Text that is meant as a number, though Python cannot read it: "1,5", "1 200", "$3", "12%", "<0.1".
_NEARLY_NUMERAL = re.compile(r"\s*[<>~$€£]?\s*[-+\u2212]?[$€£]?[0-9][0-9.,' \u00a0]*[%$€£]?\s*")
_MISSING_WORDS = frozenset(
    ["", "-", "--", ".", "?", "na", "n/a", "#n/a", "n.a.", "<na>", "nan", "null", "none"]
)
_ZERO_PADDED = re.compile(r"0[0-9]+")
_FEW_LEVELS = 30
_SAMPLE = 1000


def interpreted(factor: Factor, n_rows: int) -> Value:
    """`factor`, whose levels are all in use among `n_rows` rows, or the numbers that it spells."""
    name, n_levels = factor.name, len(factor.levels)
    if factor.origin == "text":
        sample = [str(level) for level in factor.levels[:: n_levels // _SAMPLE + 1]]
        words = [text for text in sample if text.strip().lower() not in _MISSING_WORDS]
        numerals = sum(is_numeral(text) or bool(_NEARLY_NUMERAL.fullmatch(text)) for text in words)
        grouped = n_levels <= min(_FEW_LEVELS, n_rows / 3)
        if words and numerals > len(words) / 2 and not any(map(_ZERO_PADDED.fullmatch, words)):
            if not grouped or (numerals == len(words) and not all(map(_is_clean, sample))):
                return _numbers(factor)
            if numerals == len(words):
                warn(
                    f"{name!r} holds numbers as text, with {n_levels} distinct values, and is read as a "
                    "factor. Convert it to a categorical or to numbers to say which you mean."
                )
    if factor.origin in ("text", "category") and n_levels > max(10, n_rows / 2):
        raise ValueError(
            f"{name!r} has {n_levels:,} distinct values in {n_rows:,} rows, so it looks like an identifier "
            "or a date held as text, and would need a coefficient for each. Leave it out (as in 'y ~ . - "
            "id'), convert it, or wrap it in factor() if you mean that."
        )
    return factor.in_order()


def _is_clean(text: str) -> bool:
    """Whether `text` is a numeral, or a fair name for a group, such as "<5" or "10%"."""
    return is_numeral(text) or any(mark in text for mark in "<>%")


def _numbers(factor: Factor) -> Value:
    if all(map(is_numeral, factor.levels)):
        return as_numbers(factor)
    code = next(code for code, level in enumerate(factor.levels) if not is_numeral(level))
    raise ValueError(
        f"{factor.name!r} looks like numbers held as text, but {shown(factor.levels[code])} (at position "
        f"{int(np.argmax(factor.codes == code))}) is not one. Convert the column, for example with "
        "pandas.to_numeric(..., errors='coerce') or read_csv(..., decimal=',', na_values=...), or make it a "
        "categorical if it holds groups."
    )

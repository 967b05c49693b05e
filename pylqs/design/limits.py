"""The largest input that is accepted. Each limit is checked before the memory that it guards is asked for."""

MAX_ROWS = 100_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 1_000_000_000
MAX_FORMULA_LENGTH = 100_000
MAX_DEPTH = 80
MAX_RANGE = 10_000_000
# Terms that are later taken away, as in `.^2 - (a + b)^2`, count too, so this is above MAX_COLUMNS.
MAX_TERMS = 10_000
MAX_PRODUCTS = 1_000_000


def check_size(n_rows: int, n_columns: float, what: str = "The model matrix", advice: str = "") -> None:
    """Refuse a matrix that is past the limits."""
    if n_rows > MAX_ROWS:
        raise ValueError(
            f"The data has {n_rows:,} rows, and the limit is {MAX_ROWS:,}. Fit a sample of them."
        )
    if n_columns > MAX_COLUMNS:
        count = f"{int(n_columns):,}" if n_columns < 1e15 else "over 1e15"
        raise ValueError(
            f"{what} would have {count} columns, and the limit is {MAX_COLUMNS:,}. "
            f"{advice or 'Use fewer columns.'}"
        )
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"{what} would have {n_rows:,} rows and {int(n_columns):,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. {advice or 'Use fewer rows or columns.'}"
        )


def check_enough_rows(n_rows: int, n_coefs: int, n_dropped: int = 0, advice: str = "") -> None:
    if n_coefs == 0:
        raise ValueError("The model has no coefficients. Add a regressor or an intercept.")
    if n_rows <= n_coefs:
        dropped = f" after {n_dropped:,} with missing values were dropped" if n_dropped else ""
        raise ValueError(
            f"A fit needs more rows than coefficients (n > p), but there are n = {n_rows} rows{dropped} and "
            f"p = {n_coefs} coefficients. {advice or 'Use more rows or fewer columns.'}"
        )


def whole_argument(name: str, value: float, least: int) -> int:
    """An argument of a formula's function that sets how many columns it makes."""
    if not (least <= value <= MAX_COLUMNS and value % 1 == 0):
        raise ValueError(
            f"{name} must be a whole number from {least} to the limit of {MAX_COLUMNS:,}, not {value}."
        )
    return int(value)

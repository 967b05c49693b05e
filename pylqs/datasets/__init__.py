"""Four small published data sets, with the column names that R gives them."""

from importlib import resources as _resources

import pandas as _pd

__all__ = ["load"]

_NAMES = ("alcohol", "hbk", "stackloss", "starsCYG")


def load(name: str) -> _pd.DataFrame:
    """Load a data set that ships with pylqs.

    Parameters
    ----------
    name : {"alcohol", "hbk", "stackloss", "starsCYG"}

    Returns
    -------
    DataFrame
        A new copy, with the response in the last column and rows labelled from 0.

    Notes
    -----
    "stackloss" was exported from R's datasets package, and the others from its robustbase package.

    alcohol (44, 7)
        Solubility in water and six molecular descriptors of aliphatic alcohols. Romanelli et al. (2001), as
        distributed with Maronna, Martin and Yohai (2006), *Robust Statistics: Theory and Methods*, Wiley.
    hbk (75, 4)
        Artificial data whose first 10 rows are bad leverage points and next 4 good ones. Hawkins, Bradu and
        Kass (1984), *Technometrics* 26, 197-208.
    stackloss (21, 4)
        Ammonia lost by an oxidation plant on 21 days. Brownlee (1965), *Statistical Theory and Methodology
        in Science and Engineering*, 2nd edition, Wiley.
    starsCYG (47, 2)
        Log temperature and log light intensity in the star cluster CYG OB1, from C. Doom. Rousseeuw and
        Leroy (1987), *Robust Regression and Outlier Detection*, Wiley.
    """
    if name not in _NAMES:
        raise ValueError(f"There is no data set {name!r}. Choose from {', '.join(map(repr, _NAMES))}.")
    with _resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return _pd.read_csv(file)

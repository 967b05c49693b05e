"""The published data sets and known optima in tests/data."""

from pathlib import Path

import pandas as pd

DATA = Path(__file__).parent / "data"


def load(name):
    return pd.read_csv(DATA / f"{name}.csv")


def optima():
    return list(load("optima").itertuples(index=False))

"""Saved fits."""

from typing import Any


def load(path: Any) -> Any:
    raise NotImplementedError

"""Robust regression with a proof: globally optimal LQS, LMS, LTS and S fits.

>>> import pylqs
>>> fit = pylqs.lqs("stack.loss ~ .", pylqs.datasets.load("stackloss"))
>>> fit.certificate.status
'optimal'
"""

import importlib as _importlib
import sys as _sys
import types as _types

from pylqs import datasets
from pylqs._version import __version__
from pylqs.api import lmsreg, lqs, ltsreg
from pylqs.design import design as _design
from pylqs.model import LQS
from pylqs.path import QuantilePath, quantile_path
from pylqs.results import Certificate, LQSResults, NotCertifiedWarning, load
from pylqs.verification import verify

__all__ = [
    "LQS",
    "Certificate",
    "LQSResults",
    "NotCertifiedWarning",
    "QuantilePath",
    "__version__",
    "datasets",
    "lmsreg",
    "load",
    "lqs",
    "ltsreg",
    "quantile_path",
    "verify",
]

# Pickles made by 0.1.0 look for `Design` under this name.
_sys.modules["pylqs.design.record"] = _design


def __getattr__(name: str) -> _types.ModuleType:
    # These need optional packages, so they are imported when first asked for.
    if name in ("r", "sklearn"):
        return _importlib.import_module(f"pylqs.{name}")
    raise AttributeError(f"module 'pylqs' has no attribute {name!r}")

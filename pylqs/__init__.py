"""Robust regression with a proof: globally optimal LQS, LMS, LTS and S fits."""

from pylqs._version import __version__

__all__ = ["__version__"]

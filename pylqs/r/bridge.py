"""The Python end of the R package: bytes and plain values in, bytes and plain values out.

Nothing here may import rpy2, since reticulate calls it from inside R. The other end is r_bridge/R/python.R.
"""

import warnings
from typing import Any

from pylqs._version import __version__
from pylqs.r.interrupts import python_alone
from pylqs.r.tasks import TASKS

# Raise this, here and in R, when a request or a reply changes.
PROTOCOL = 2


def answer(protocol: int, *request: Any) -> dict[str, Any]:
    """Answer one request from R. Errors, warnings and an interrupt are part of the reply.

    Parameters
    ----------
    protocol : int
    *request
        The name of one of `TASKS`, and a dict of its arguments.

    Returns
    -------
    dict
        The task's reply, ``error``, or ``interrupted`` if Ctrl-C left no reply; with ``warnings`` if there
        were any.
    """
    if protocol != PROTOCOL:
        return {
            "error": f"The R package pylqs does not match the Python package pylqs {__version__}. "
            "Install the R package from the same release, or run its install_pylqs()."
        }
    task, arguments = request
    reply: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            reply = TASKS[task](**arguments)
        except KeyboardInterrupt:
            reply = {"interrupted": True}
        except (ValueError, TypeError, OSError, RuntimeError) as error:
            reply = {"error": str(error)}
        except Exception as error:
            reply = {"error": f"{type(error).__name__}: {error}"}
    if caught:
        reply["warnings"] = list(dict.fromkeys(str(warning.message) for warning in caught))
    return reply


def answer_shielded(*request: Any) -> dict[str, Any]:
    """`answer`, for a reticulate whose own handling of Ctrl-C is unsafe."""
    try:
        with python_alone() as received:
            reply = answer(*request)
    except KeyboardInterrupt:
        return {"interrupted": True}
    return {"interrupted": True} if received and reply.get("status") != "interrupted" else reply


# Release 0.1.0 of the R package calls these, and so learns that it is out of date.
fit = fit_shielded = answer

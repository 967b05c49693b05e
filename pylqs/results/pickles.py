"""Fits in pickles. They hold the saved format, so that they outlast any change to the records."""

from dataclasses import replace
from typing import Any

import numpy as np

from pylqs.design.encoder import Objects
from pylqs.design.labels import index_from_plain
from pylqs.results.record import Record
from pylqs.results.saved_format import flatten, rebuild, refuse_newer


def state_of(record: Record) -> dict[str, Any]:
    """The saved format, and what only a pickle keeps. The keys are part of the format."""
    header, arrays = flatten(record)
    labels, objects = record.design.labels, record.design.encoder.objects
    # The format keeps a label of a class that it does not know as text.
    is_lossy = labels is not None and labels.dtype == object
    if is_lossy:
        parts = {name.removeprefix("design/"): array for name, array in arrays.items()}
        is_lossy = not index_from_plain(header["design"]["labels"], parts).equals(labels)
    return {
        "header": header,
        "arrays": arrays,
        "labels": labels if is_lossy else None,
        "functions": None if objects is None else objects.packed(),
        "n_jobs": record.settings.n_jobs,
        "progress": record.settings.progress,
    }


def record_from(state: dict[str, Any]) -> Record:
    refuse_newer(state["header"], "The pickled fit")
    # joblib hands large arrays over as read-only memory maps, for which numba would compile again.
    arrays = {name: np.require(array, requirements=["W", "E"]) for name, array in state["arrays"].items()}
    record = rebuild(state["header"], arrays, None, is_trusted=True)
    design = record.design
    if state["functions"] is not None:
        design = replace(design, encoder=design.encoder.with_objects(Objects({}, state["functions"])))
    if state["labels"] is not None:
        design = replace(design, labels=state["labels"])
    settings = replace(record.settings, n_jobs=state["n_jobs"], progress=state["progress"])
    return replace(record, design=design, settings=settings)

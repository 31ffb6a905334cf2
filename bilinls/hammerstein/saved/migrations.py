"""A saved model of an earlier version, as one of the present. Each version only added keys."""

import numpy as np

from ..._core.fields import Field
from ...logs.time_unit import SAMPLES
from ..blocks.filters import read_coefficients, slowest_real_pole

# Version 1 knows only the size of a model's error, which is taken to have this correlation from one sample to the next.
# To take it as white would trust the first outputs far too much.
_ASSUMED_CORRELATION = 0.9


def upgraded(document: Field, version: int) -> Field:
    if version < 2:
        _add_version_2(document)
    if version < 3:
        _add_version_3(document, version)
    if "findings" not in document["training"]:
        _add_examination(document)
    if version < 4:
        _add_version_4(document)
    return document


def _add_examination(document: Field) -> None:
    """The keys of version 3 that a model has only if its records were examined."""
    document["training"].add(findings=[])
    for output in [] if "envelope" in document else document["outputs"].items():
        output.add(reservation="")
        output["disturbance"].add(cycle=None)


def _add_version_2(document: Field) -> None:
    """Whether a filter's coefficients are determined stands for its gain too."""
    for entry in document["inputs"].items():
        entry.add(determined=True)
    outputs = document["outputs"].items(1)
    for output, rmse in zip(outputs, document["training"]["rmse"].vector(len(outputs), len(outputs)), strict=True):
        for path in output["filters"].items():
            path.add(gain_determined=path["determined"].value)
        error = {"d": [1, -_ASSUMED_CORRELATION], "deviation": float(rmse * np.sqrt(1 - _ASSUMED_CORRELATION**2))}
        noise = {"d": [1], "deviation": float(rmse)}
        disturbance = {"trend": 0, "noise": noise, "wanders": False, "simulation_error": error}
        output.add(start_level=None, ramp=0, disturbance=disturbance)


def _add_version_3(document: Field, version: int) -> None:
    training = document["training"]
    structure = training["structure"].text()
    training.add(starts_steady="steady start" in structure)
    if "envelope" in document:
        return
    curves = document["inputs"].items()
    for output in document["outputs"].items():
        # Version 1 has no start level for a plant that is slower than its record.
        poles = [slowest_real_pole(read_coefficients(path).poles) for path in output["filters"].items(1)]
        is_remote = version < 2 and (1 - max(poles)) * training["samples"].number() < 1
        output.add(may_integrate=True, start_is_remote=is_remote)
        if "extension" in output:
            extension = output["extension"]
            extension.add(input_means=[entry["mean"].value for entry in extension["coupling"].items()], start=0)
            curves += [] if extension["output"].value is None else [extension["output"]]
            curves += [] if extension["feedback"].value is None else extension["feedback"]["curves"].items()
    if "knots=(" in structure:  # the caller gave their places
        for curve in curves:
            if "knots" in curve:
                curve.add(given_knots=curve["knots"].value)


def _add_version_4(document: Field) -> None:
    """Only an extended model kept its inputs' means. The middles of their ranges stand in for those of any other."""
    training = document["training"]
    means: list[float] = []
    training.add(initial=["steady" if training["starts_steady"].flag() else "free"] * len(training["rmse"].items()))
    if "envelope" not in document:
        first, *_ = document["outputs"].items(1)
        middles = [sum(entry["range"].interval()) / 2 for entry in document["inputs"].items()]
        means = first["extension"]["input_means"].vector(0, len(middles)).tolist() if "extension" in first else middles
        document.add(time_unit=SAMPLES if document["dt"].value == 1 else "")  # 1 was the default
    training.add(input_means=means, unexplained=[], options=["huber"] * ("Huber" in training["structure"].text()))

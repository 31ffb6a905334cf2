"""A Hammerstein model as a JSON document, and back. docs/format.md describes the keys."""

from dataclasses import asdict

import numpy as np

from .._core import Array
from ..hammerstein.blocks.filters import MAX_ORDERS, Filter
from ..hammerstein.model.model import HammersteinModel, assemble, evidence_of, system_of, training_of
from ..hammerstein.model.system import System
from ..hammerstein.model.training import Candidate, Covariances, StoredEvidence, Training
from ..hammerstein.records import MAX_CHANNELS
from .curve_format import read_curve, write_curve
from .fields import Field, JsonObject

FORMAT = "bilinls.hammerstein"
VERSION = 1

# Rounding can put a repeated pole that is just inside the unit circle just outside it.
_LARGEST_POLE = 1.001
# Any count that fits a 64-bit integer with room to spare.
_LARGEST_COUNT = 2**62


def to_document(model: HammersteinModel) -> JsonObject:
    system = system_of(model)
    covariances = evidence_of(model).covariances
    inputs = [
        {"name": name, **write_curve(curve), "covariance": covariance.tolist()}
        for name, curve, covariance in zip(system.input_names, system.curves, covariances.curves, strict=True)
    ]
    return {
        "format": FORMAT,
        "version": VERSION,
        "dt": system.dt,
        "inputs": inputs,
        "outputs": [_write_output(system, covariances, o) for o in range(len(system.output_names))],
        "training": _write_training(model),
    }


def _write_output(system: System, covariances: Covariances, o: int) -> JsonObject:
    filters = [
        {
            "nk": path.nk,
            "b": path.b.tolist(),
            "f": path.f.tolist(),
            "determined": covariances.determined[o][i],
            "covariance": covariances.filters[o][i].tolist(),
        }
        for i, path in enumerate(system.filters[o])
    ]
    return {"name": system.output_names[o], "offset": float(system.offset[o]), "filters": filters}


def _write_training(model: HammersteinModel) -> JsonObject:
    training = training_of(model)
    evidence = evidence_of(model)
    return {
        **asdict(training),
        "ranking": [candidate._asdict() for candidate in training.ranking],
        "diagnostics": evidence.diagnostics,
        "fingerprints": evidence.fingerprints,
    }


def from_document(document: Field) -> HammersteinModel:
    system = _read_system(document)
    training = document["training"]
    fingerprints = [item.text() for item in training["fingerprints"].items()]
    evidence = StoredEvidence(_read_covariances(document, system), training["diagnostics"].text(), fingerprints)
    return assemble(system, _read_training(training, len(system.output_names)), evidence)


def _read_system(document: Field) -> System:
    inputs = document["inputs"].items(1, MAX_CHANNELS)
    outputs = document["outputs"].items(1, MAX_CHANNELS)
    dt = document["dt"].number()
    if dt <= 0:
        raise document["dt"].fault("above 0")
    paths = [output["filters"].items(len(inputs), len(inputs)) for output in outputs]
    return System(
        curves=tuple(map(read_curve, inputs)),
        filters=tuple(tuple(map(_read_filter, row)) for row in paths),
        offset=np.array([output["offset"].number() for output in outputs]),
        dt=dt,
        input_names=tuple(entry["name"].text() for entry in inputs),
        output_names=tuple(entry["name"].text() for entry in outputs),
    )


def _read_filter(entry: Field) -> Filter:
    f = entry["f"].vector(1, MAX_ORDERS.nf + 1)
    if f[0] != 1 or f.sum() == 0 or not _is_stable(f):
        raise entry["f"].fault("a stable polynomial that begins with 1")
    return Filter(entry["b"].vector(1, MAX_ORDERS.nb), f, entry["nk"].integer(0, MAX_ORDERS.nk))


def _is_stable(f: Array) -> bool:
    # No stable polynomial has a larger coefficient, and one that is far larger would overflow in `roots`.
    if np.abs(f).max() > 2.0 ** len(f):
        return False
    return bool(np.abs(np.roots(f)).max(initial=0) <= _LARGEST_POLE)


def _read_covariances(document: Field, system: System) -> Covariances:
    result = Covariances([], [], [])
    for entry, curve in zip(document["inputs"].items(), system.curves, strict=True):
        result.curves.append(entry["covariance"].square(len(curve.parameters) + 1))
    for output, paths in zip(document["outputs"].items(), system.filters, strict=True):
        entries = output["filters"].items()
        sizes = [len(path.b) + len(path.f) - 1 for path in paths]
        result.filters.append([entry["covariance"].square(size) for entry, size in zip(entries, sizes, strict=True)])
        result.determined.append([entry["determined"].flag() for entry in entries])
    return result


def _read_training(entry: Field, outputs: int) -> Training:
    return Training(
        structure=entry["structure"].text(),
        samples=entry["samples"].integer(1, _LARGEST_COUNT),
        records=entry["records"].integer(1, _LARGEST_COUNT),
        rmse=tuple(entry["rmse"].vector(outputs, outputs).tolist()),
        converged=entry["converged"].flag(),
        message=entry["message"].text(),
        notes=tuple(note.text() for note in entry["notes"].items()),
        ranking=tuple(map(_read_candidate, entry["ranking"].items())),
    )


def _read_candidate(entry: Field) -> Candidate:
    return Candidate(entry["structure"].text(), entry["score"].number(), entry["rmse"].number())

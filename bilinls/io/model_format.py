"""A Hammerstein model as a JSON document, and back. docs/format.md describes the keys."""

from dataclasses import asdict, replace

import numpy as np

from .._core import Array, checks
from ..hammerstein.blocks.disturbance import MAX_NOISE_ORDER, Autoregression, Disturbance
from ..hammerstein.blocks.filters import MAX_ORDERS, Filter, without_integrator
from ..hammerstein.model.model import HammersteinModel, assemble, evidence_of, system_of, training_of
from ..hammerstein.model.system import System
from ..hammerstein.model.training import Candidate, Covariances, StoredEvidence, Training
from ..hammerstein.records import MAX_CHANNELS
from .curve_format import read_curve, write_curve
from .extension_format import read_block_spreads, read_extension, write_extension
from .fields import Field, JsonObject

FORMAT = "bilinls.hammerstein"
VERSION = 2

# Rounding can put a repeated pole that is just inside the unit circle just outside it.
_LARGEST_POLE = 1.001
# Any count that fits a 64-bit integer with room to spare.
_LARGEST_COUNT = 2**62


def to_document(model: HammersteinModel) -> JsonObject:
    system = system_of(model)
    covariances = evidence_of(model).covariances
    return {
        "format": FORMAT,
        # A model from a file of version 1 has nothing more to say, so that an older release can still read it.
        "version": 1 if system.disturbances is None else VERSION,
        "dt": system.dt,
        "inputs": [_write_input(system, covariances, i) for i in range(len(system.input_names))],
        "outputs": [_write_output(system, covariances, o) for o in range(len(system.output_names))],
        "training": _write_training(model),
    }


def _write_input(system: System, covariances: Covariances, i: int) -> JsonObject:
    entry = {
        "name": system.input_names[i],
        **write_curve(system.curves[i]),
        "covariance": covariances.curves[i].tolist(),
    }
    if system.disturbances is not None:
        entry["determined"] = covariances.curve_determined[i]
    return entry


def _write_output(system: System, covariances: Covariances, o: int) -> JsonObject:
    filters: list[JsonObject] = [
        {
            "nk": path.nk,
            "b": path.b.tolist(),
            "f": path.f.tolist(),
            "determined": covariances.determined[o][i],
            "covariance": covariances.filters[o][i].tolist(),
        }
        for i, path in enumerate(system.filters[o])
    ]
    entry = {"name": system.output_names[o], "offset": float(system.offset[o]), "filters": filters}
    if system.disturbances is None:
        return entry
    for path, determined in zip(filters, covariances.gain_determined[o], strict=True):
        path["gain_determined"] = determined
    if system.extensions:
        entry["extension"] = write_extension(system.extensions[o], covariances.blocks[o])
    disturbance = write_disturbance(system.disturbances[o])
    return {**entry, "start_level": system.start_level[o], "ramp": float(system.ramp[o]), "disturbance": disturbance}


def write_disturbance(disturbance: Disturbance) -> JsonObject:
    return {
        "trend": disturbance.trend,
        "noise": {"d": disturbance.noise.d.tolist(), "deviation": disturbance.noise.deviation},
        "wanders": disturbance.wanders,
        "simulation_error": {
            "d": disturbance.simulation_error.d.tolist(),
            "deviation": disturbance.simulation_error.deviation,
        },
    }


def _write_training(model: HammersteinModel) -> JsonObject:
    training = training_of(model)
    evidence = evidence_of(model)
    return {
        **asdict(training),
        "ranking": [candidate._asdict() for candidate in training.ranking],
        "diagnostics": evidence.diagnostics,
        "fingerprints": evidence.fingerprints,
    }


def from_document(document: Field, version: int) -> HammersteinModel:
    system = _read_system(document)
    if version >= 2:
        system = _with_version_2_parts(system, document["outputs"].items())
    training = document["training"]
    fingerprints = [item.text() for item in training["fingerprints"].items()]
    evidence = StoredEvidence(
        _read_covariances(document, system, version), training["diagnostics"].text(), fingerprints
    )
    return assemble(system, read_training(training, len(system.output_names)), evidence)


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
        start_level=(None,) * len(outputs),
        ramp=np.zeros(len(outputs)),
        disturbances=None,
    )


def _with_version_2_parts(system: System, outputs: list[Field]) -> System:
    levels = [output["start_level"] for output in outputs]
    if any("extension" in output for output in outputs):
        pairs = zip(outputs, system.filters, strict=True)
        system = replace(system, extensions=tuple(read_extension(output["extension"], f) for output, f in pairs))
    return replace(
        system,
        start_level=tuple(None if level.value is None else level.number() for level in levels),
        ramp=np.array([output["ramp"].number() for output in outputs]),
        disturbances=tuple(_read_disturbance(output["disturbance"]) for output in outputs),
    )


def _read_disturbance(entry: Field) -> Disturbance:
    return Disturbance(
        trend=entry["trend"].number(),
        noise=_read_autoregression(entry["noise"]),
        wanders=entry["wanders"].flag(),
        simulation_error=_read_autoregression(entry["simulation_error"]),
    )


def _read_autoregression(entry: Field) -> Autoregression:
    d = entry["d"].vector(1, MAX_NOISE_ORDER + 1)
    if d[0] != 1 or np.abs(d).max() > checks.LARGEST:
        raise entry["d"].fault("a polynomial that begins with 1")
    deviation = entry["deviation"].number()
    if not 0 <= deviation <= checks.LARGEST:
        raise entry["deviation"].fault(f"from 0 to {checks.LARGEST:g}")
    return Autoregression(d, deviation)


def _read_filter(entry: Field) -> Filter:
    f = entry["f"].vector(1, MAX_ORDERS.nf + 1)
    if f[0] != 1 or not _is_stable(f) or _integrates_twice(f):
        raise entry["f"].fault("a stable polynomial that begins with 1")
    return Filter(entry["b"].vector(1, MAX_ORDERS.nb), f, entry["nk"].integer(0, MAX_ORDERS.nk))


def _integrates_twice(f: Array) -> bool:
    return without_integrator(Filter(np.ones(1), f, 0)).f.sum() == 0


def _is_stable(f: Array) -> bool:
    # No stable polynomial has a larger coefficient, and one that is far larger would overflow in `roots`.
    if np.abs(f).max() > 2.0 ** len(f):
        return False
    return bool(np.abs(np.roots(f)).max(initial=0) <= _LARGEST_POLE)


def _read_covariances(document: Field, system: System, version: int) -> Covariances:
    """Version 1 says only whether a filter's coefficients are determined, which then stands for its gain too."""
    result = Covariances([], [], [], [], [], [])
    gain_key = "gain_determined" if version >= 2 else "determined"
    for entry, curve in zip(document["inputs"].items(), system.curves, strict=True):
        result.curves.append(entry["covariance"].square(len(curve.parameters) + 1))
        result.curve_determined.append(version < 2 or entry["determined"].flag())
    for output, paths in zip(document["outputs"].items(), system.filters, strict=True):
        entries = output["filters"].items()
        sizes = [len(path.b) + len(path.f) - 1 for path in paths]
        result.filters.append([entry["covariance"].square(size) for entry, size in zip(entries, sizes, strict=True)])
        result.determined.append([entry["determined"].flag() for entry in entries])
        result.gain_determined.append([entry[gain_key].flag() for entry in entries])
    for output, extension in zip(document["outputs"].items(), system.extensions, strict=False):  # all or none
        result.blocks.append(read_block_spreads(output["extension"], extension))
    return result


def read_training(entry: Field, outputs: int) -> Training:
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

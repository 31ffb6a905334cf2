"""A Hammerstein model as a JSON document, and back. docs/format.md describes the keys."""

from dataclasses import asdict, replace
from itertools import pairwise
from typing import cast

import numpy as np

from ..._core import memory
from ..._core.fields import Field, JsonObject
from ..blocks.curves import read_curve
from ..blocks.filters import dynamics_of
from ..blocks.process.fitted import read_filter
from ..blocks.recursion import Recursion
from ..blocks.roles import ROLES, Surroundings
from ..composition.block import Spread
from ..composition.program import Site, input_site, path_site
from ..examination.findings import KINDS, Finding, Kind, rows_of, stretches
from ..model.disturbance import Disturbance
from ..model.model import HammersteinModel, assemble, evidence_of, plant_of, training_of
from ..model.plant import Plant, Start
from ..model.training import STARTS, Candidate, Covariances, StoredEvidence, Training, delay_site
from ..records import MAX_CHANNELS

FORMAT = "bilinls.hammerstein"
VERSION = 4

# Any count that fits a 64-bit integer with room to spare.
_LARGEST_COUNT = 2**62
_CUT_OFF = "cut_off"


def to_document(model: HammersteinModel) -> JsonObject:
    plant, evidence = plant_of(model), evidence_of(model)
    spreads = evidence.covariances.spreads
    inputs = enumerate(zip(plant.input_names, plant.curves, strict=True))
    return {
        "format": FORMAT,
        "version": VERSION,
        "dt": plant.dt,
        "time_unit": plant.time_unit,
        "inputs": [{"name": name, **curve.saved(), **spreads[input_site(i)].saved()} for i, (name, curve) in inputs],
        "outputs": [
            _write_output(plant, evidence.covariances, o) | {"reservation": reservation}
            for o, reservation in enumerate(evidence.reservations)
        ],
        "training": write_training(training_of(model), evidence.fingerprints) | {"diagnostics": evidence.diagnostics},
    }


def _write_output(plant: Plant, covariances: Covariances, o: int) -> JsonObject:
    paths = enumerate(zip(plant.filters[o], covariances.gain_determined[o], strict=True))
    entry: JsonObject = {
        "name": plant.output_names[o],
        "offset": float(plant.offset[o]),
        "filters": [
            {**dynamics_of(path).saved(), **covariances.spreads[path_site(o, i)].saved(), "gain_determined": determined}
            | (
                {"delay": covariances.spreads[delay_site(o, i)].saved()}
                if delay_site(o, i) in covariances.spreads
                else {}
            )
            for i, (path, determined) in paths
        ],
        "start_level": plant.starts[o].level,
        "may_integrate": plant.starts[o].may_integrate,
        "start_is_remote": plant.starts[o].is_remote,
        "ramp": float(plant.ramp[o]),
        "disturbance": plant.disturbances[o].saved(),
    }
    return entry | {"extension": write_extension(plant, covariances, o)} if o in plant.recursions else entry


def write_extension(plant: Plant, covariances: Covariances, o: int) -> JsonObject:
    """An output's recursion, and a key for each role."""
    entry = plant.recursions[o].saved()
    if o in plant.output_limits:
        entry[_CUT_OFF] = plant.output_limits[o].saved()
    for name, role in ROLES.items():
        saved = [
            plant.blocks[site].saved() | covariances.spreads[site].saved()
            if site in plant.blocks
            else role.saved_absence(plant.recursions[o], site.input)
            for site in role.sites(o, len(plant.curves))
        ]
        entry[name] = saved if role.per_input else saved[0]
    return entry


def write_training(training: Training, fingerprints: list[str]) -> JsonObject:
    ranking = [candidate._asdict() for candidate in training.ranking]
    findings = list(map(write_finding, training.findings))
    start = {"starts_steady": set(training.initial) == {"steady"}}
    return asdict(training) | start | {"ranking": ranking, "findings": findings, "fingerprints": fingerprints}


def write_finding(finding: Finding) -> JsonObject:
    """Its rows are runs, each with its first row and the one after its last."""
    return asdict(finding) | {"rows": stretches(finding.rows).tolist()}


def from_document(document: Field) -> HammersteinModel:
    """One of the present version."""
    inputs, outputs = document["inputs"].items(1, MAX_CHANNELS), document["outputs"].items(1, MAX_CHANNELS)
    paths = [output["filters"].items(len(inputs), len(inputs)) for output in outputs]
    plant = Plant(
        curves=tuple(map(read_curve, inputs)),
        filters=tuple(tuple(map(read_filter, row)) for row in paths),
        offset=np.array([output["offset"].number() for output in outputs]),
        dt=document["dt"].above(0),
        time_unit=document["time_unit"].text(),
        input_names=tuple(entry["name"].text() for entry in inputs),
        output_names=tuple(entry["name"].text() for entry in outputs),
        ramp=np.array([output["ramp"].number() for output in outputs]),
        starts=tuple(map(_read_start, outputs)),
        disturbances=tuple(Disturbance.read(output["disturbance"]) for output in outputs),
    )
    spreads = {input_site(i): Spread.read(inputs[i], len(curve.values)) for i, curve in enumerate(plant.curves)}
    for o, i in np.ndindex(len(outputs), len(inputs)):
        spreads[path_site(o, i)] = Spread.read(paths[o][i], len(dynamics_of(plant.filters[o][i]).parameters))
        if "delay" in paths[o][i]:
            spreads[delay_site(o, i)] = Spread.read(paths[o][i]["delay"], len(plant.filters[o][i].f))
    extensions = {o: output["extension"] for o, output in enumerate(outputs) if "extension" in output}
    plant = _with_extensions(plant, extensions, spreads)

    covariances = Covariances(spreads, [[path["gain_determined"].flag() for path in row] for row in paths])
    training = document["training"]
    fingerprints = [item.text() for item in training["fingerprints"].items()]
    reservations = [output["reservation"].text() for output in outputs]
    evidence = StoredEvidence(covariances, training["diagnostics"].text(), reservations, fingerprints)
    return assemble(plant, read_training(training, len(outputs), len(inputs)), evidence)


def _with_extensions(plant: Plant, entries: dict[int, Field], spreads: dict[Site, Spread]) -> Plant:
    """The blocks' covariances join `spreads`. A key of no role is refused, for it may be an unknown block."""
    recursions = {o: Recursion.read(entry, plant.filters[o]) for o, entry in entries.items()}
    blocks = {}
    for o, entry in entries.items():
        others = [name for name in entry.names() if name not in (*recursions[o].saved(), _CUT_OFF)]
        for name in [name for name in others if entry[name].value is not None]:
            if name not in ROLES:
                raise entry[name].fault("a block that this bilinls knows")
            sites = ROLES[name].sites(o, len(plant.curves))
            items = entry[name].items(len(sites), len(sites)) if ROLES[name].per_input else [entry[name]]
            for site, item in zip(sites, items, strict=True):
                around = Surroundings(recursions[o], site.input, plant.curves, plant.filters[o])
                found = None if item.value is None else ROLES[name].read(item, around)
                if found is not None:
                    blocks[site], spreads[site] = found
    limits = {o: read_curve(entry[_CUT_OFF]) for o, entry in entries.items() if _CUT_OFF in entry}
    in_order = dict(sorted(blocks.items(), key=lambda item: item[0][:3]))
    return replace(plant, recursions=recursions, blocks=in_order, output_limits=limits)


def _read_start(entry: Field) -> Start:
    level = None if entry["start_level"].value is None else entry["start_level"].number()
    return Start(level, entry["may_integrate"].flag(), entry["start_is_remote"].flag())


def read_training(entry: Field, outputs: int, inputs: int) -> Training:
    return Training(
        structure=entry["structure"].text(),
        samples=entry["samples"].integer(1, _LARGEST_COUNT),
        records=entry["records"].integer(1, _LARGEST_COUNT),
        rmse=tuple(entry["rmse"].vector(outputs, outputs).tolist()),
        converged=entry["converged"].flag(),
        message=entry["message"].text(),
        notes=tuple(note.text() for note in entry["notes"].items()),
        ranking=tuple(map(_read_candidate, entry["ranking"].items())),
        input_means=tuple(entry["input_means"].vector(inputs, inputs).tolist()),
        initial=tuple(item.one_of(STARTS) for item in entry["initial"].items(outputs, outputs)),
        findings=tuple(map(_read_finding, entry["findings"].items())),
        unexplained=tuple(item.number() for item in entry["unexplained"].items(0, outputs)),
        options=tuple(item.text() for item in entry["options"].items()),
    )


def _read_finding(entry: Field) -> Finding:
    kind = cast(Kind, entry["kind"].one_of(KINDS))
    runs = [
        [end.integer(0, _LARGEST_COUNT) for end in run.items(2, 2)] for run in entry["rows"].items(0, _LARGEST_COUNT)
    ]
    if any(stop <= first for first, stop in runs) or any(a[1] >= b[0] for a, b in pairwise(runs)):
        raise entry["rows"].fault("runs of rows in increasing order")
    memory.require(sum(stop - first for first, stop in runs), entry["rows"].place, "the file may be damaged")
    return Finding(kind, entry["signal"].text(), rows_of(np.array(runs)), entry["message"].text())


def _read_candidate(entry: Field) -> Candidate:
    return Candidate(entry["structure"].text(), entry["score"].number(), entry["rmse"].number())

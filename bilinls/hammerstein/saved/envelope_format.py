"""An `EnvelopeModel` as a JSON document, and back. docs/format.md describes the keys."""

import numpy as np

from ..._core import Array
from ..._core.fields import Field, JsonObject
from ..blocks.curves import MAX_DEGREE
from ..blocks.filters import MAX_ORDERS, Filter
from ..model.envelope import EnvelopeModel, history_of
from .plant_format import FORMAT, VERSION, read_training, write_training


def to_document(model: EnvelopeModel) -> JsonObject:
    training, fingerprints = history_of(model)
    path = model.filter()
    return {
        "format": FORMAT,
        "version": VERSION,
        "dt": model.dt,
        "envelope": {
            "input": model.input_names[0],
            "output": model.output_names[0],
            "a": {"real": model.a.real.tolist(), "imag": model.a.imag.tolist()},
            "b": {"real": path.b.real.tolist(), "imag": path.b.imag.tolist()},
            "nk": path.nk,
            "peak": model.peak,
        },
        "training": write_training(training, fingerprints),
    }


def from_document(document: Field) -> EnvelopeModel:
    entry = document["envelope"]
    return EnvelopeModel(
        a=_read_complex(entry["a"], MAX_DEGREE),
        peak=entry["peak"].above(0),
        dt=document["dt"].above(0),
        input_names=(entry["input"].text(),),
        output_names=(entry["output"].text(),),
        _path=Filter(_read_complex(entry["b"], MAX_ORDERS.nb), np.ones(1), entry["nk"].integer(0, MAX_ORDERS.nk)),
        _training=read_training(document["training"], 1, 0),
        _fingerprints=[item.text() for item in document["training"]["fingerprints"].items()],
    )


def _read_complex(field: Field, most: int) -> Array:
    real = field["real"].vector(1, most)
    return real + 1j * field["imag"].vector(len(real), len(real))

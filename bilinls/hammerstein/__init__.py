"""Hammerstein models: y(k) = offset + Σᵢ q^(−nk) Bᵢ(q)/Fᵢ(q) fᵢ(uᵢ(k)) + trend·k + e(k)/D(q)."""

import copyreg
import json

from .._core.fields import Field
from .blocks.filters import Filter
from .blocks.functions import Functions
from .blocks.limits import DeadZone, Saturation
from .blocks.memory import Backlash, Hysteresis
from .blocks.smooth import PiecewiseLinear, Polynomial, Spline
from .examination.findings import Finding
from .model.characteristics import Characteristics
from .model.envelope import Envelope, EnvelopeModel
from .model.model import HammersteinModel, plant_of
from .model.settings import Tuning
from .model.stepper import Stepper
from .model.validation import Validation
from .saved.document import from_document, to_json

__all__ = [
    "Backlash",
    "Characteristics",
    "DeadZone",
    "Envelope",
    "EnvelopeModel",
    "Filter",
    "Finding",
    "Functions",
    "HammersteinModel",
    "Hysteresis",
    "PiecewiseLinear",
    "Polynomial",
    "Saturation",
    "Spline",
    "Stepper",
    "Tuning",
    "Validation",
]


def _unpickle(text: str) -> HammersteinModel | EnvelopeModel:
    """Pickles name this function and nothing else of the package, so it keeps its name and its module."""
    return from_document(Field(json.loads(text)), "the pickled model")


def _pickle(model: HammersteinModel | EnvelopeModel) -> str | tuple:
    """A pickle holds the saved format, which every later release reads."""
    if isinstance(model, HammersteinModel) and plant_of(model).has_callers_functions:
        return model.__reduce_ex__(2)  # the format holds no code
    return _unpickle, (to_json(model),)


copyreg.pickle(HammersteinModel, _pickle)
copyreg.pickle(EnvelopeModel, _pickle)

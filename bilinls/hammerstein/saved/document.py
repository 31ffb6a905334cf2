"""Either kind of model as JSON text, and back from a document of any version."""

import json

import numpy as np

from ..._core.errors import InputError
from ..._core.fields import Field
from ..model.envelope import EnvelopeModel
from ..model.model import HammersteinModel
from . import envelope_format, plant_format
from .migrations import upgraded
from .plant_format import VERSION

# A version above this is damage, and not a newer release.
_MAX_VERSION = 10**6


def to_json(model: HammersteinModel | EnvelopeModel) -> str:
    if isinstance(model, EnvelopeModel):
        document = envelope_format.to_document(model)
    else:
        document = plant_format.to_document(model)
    return json.dumps(document, indent=1, ensure_ascii=True, allow_nan=False)


def from_document(document: Field, name: str) -> HammersteinModel | EnvelopeModel:
    """`name` says in a message where the document came from."""
    try:
        version = document["version"].integer(1, _MAX_VERSION)
        if version <= VERSION:
            with np.errstate(all="ignore"):
                document = upgraded(document, version)
                return (envelope_format if "envelope" in document else plant_format).from_document(document)
    except InputError as error:
        raise InputError(f"{name} is damaged: {error}") from None
    raise InputError(f"{name} has format version {version}, and this bilinls reads up to {VERSION}: upgrade it")

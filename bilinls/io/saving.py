"""Saving and loading Hammerstein models, as versioned JSON that holds data only. See docs/format.md."""

import json
import os

from .._core.errors import InputError
from .._core.fields import Field
from .._core.files import PathLike, atomic_write
from ..hammerstein.model.envelope import EnvelopeModel
from ..hammerstein.model.model import HammersteinModel
from ..hammerstein.saved.document import from_document, to_json
from ..hammerstein.saved.plant_format import FORMAT

# A parsed document takes far more memory than its text. These are well above what any model needs.
MAX_BYTES = 64 * 2**20
_MAX_CONTAINERS = 10**6


def save(model: HammersteinModel | EnvelopeModel, path: PathLike) -> None:
    """Write a model to a JSON file. An existing file is replaced only once the new one is complete."""
    if not isinstance(model, HammersteinModel | EnvelopeModel):
        raise InputError(f"save takes a Hammerstein model and then a path, not a {type(model).__name__}")
    content = to_json(model).encode()
    if len(content) >= MAX_BYTES:
        raise InputError(f"the model would take {len(content)} bytes, above the limit of {MAX_BYTES}")
    with atomic_write(path) as stream:
        stream.write(content + b"\n")


def load(path: PathLike) -> HammersteinModel | EnvelopeModel:
    """Read a model that `save` wrote. Nothing in the file is executed."""
    name = os.fspath(path)
    return from_document(_read_document(name), name)


def _read_document(name: str) -> Field:
    try:
        with open(name, "rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{name} is larger than a model file may be ({MAX_BYTES // 2**20} MiB)")
    if content.count(b"[") + content.count(b"{") > _MAX_CONTAINERS:
        raise InputError(f"{name} holds more lists and objects than a model file may (a million)")
    try:
        document = json.loads(content)
    except RecursionError:
        raise InputError(f"{name} is not a saved model: it nests too deeply") from None
    except ValueError as error:
        raise InputError(f"{name} is not a saved model: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{name} is not a saved model: it lacks "format": "{FORMAT}"')
    return Field(document)

"""What the networks share: standardised inputs and weight decay."""

from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from .._core import Array, checks
from .._core.linalg import safe_divisor
from ..separable.model import Model, Samples

MAX_UNITS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Network(Model):
    """θ acts on the inputs after `center` is taken from them and they are divided by `scale`."""

    _: KW_ONLY
    decay: float | str = "auto"
    standardize: bool = True
    center: Any = field(default=None, init=False, repr=False)
    scale: Any = field(default=None, init=False, repr=False)

    tol = 1e-6

    def __post_init__(self) -> None:
        checks.flag("standardize", self.standardize)
        if not checks.is_auto(self.decay):
            checks.number("decay, unless 'auto',", self.decay)

    def __repr__(self) -> str:
        shown = sorted((entry for entry in fields(self) if entry.init), key=lambda entry: entry.kw_only is True)
        return f"{type(self).__name__}({', '.join(f'{entry.name}={getattr(self, entry.name)!r}' for entry in shown)})"

    def inputs(self, t: Any) -> Array:
        t = checks.floats("t", t, (1, 2))
        return t.reshape(len(t), -1)

    def _raw(self, t: Array) -> Array:
        """What is standardised."""
        return t

    def _standard(self, t: Array) -> Array:
        return (self._raw(t) - self.center) / self.scale

    def sized_for(self, samples: Samples) -> Self:
        raw, sized = self._raw(samples.t), replace(self)
        center, scale = np.zeros(raw.shape[1]), np.ones(raw.shape[1])
        if self.standardize:
            center, scale = raw.mean(axis=0), safe_divisor(np.array([np.std(v) * (np.ptp(v) > 0) for v in raw.T]))
        object.__setattr__(sized, "center", center)
        object.__setattr__(sized, "scale", scale)
        return sized

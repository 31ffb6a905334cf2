"""How a caller names a method."""

from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY, dataclass

from ..._core import checks
from ..._core.errors import InputError


@dataclass(frozen=True, repr=False)
class Method:
    """A method's name, with settings of its own. A setting left as None keeps the method's default.

    Parameters
    ----------
    name : str
    warmup : int, optional
        For `solve`: ALS sweeps before the first iteration.
    switch : float, optional
        For "vpxn": the relative change in the rate of convergence under which Newton steps begin.
    step : {"trust-region", "dogleg", "lm", "line-search", "full"}, optional
        For "kaufman", "golub-pereyra", "ruano" and "gn" in `fit_separable`: another step rule.
    max_radius, min_radius : float, optional
        For "tr-gpk", "ba-vp", "ba" and the "krylov" of `fit_separable`: the largest trust radius, and the least
        that an iteration starts with.
    forcing : float, optional
        For "krylov": the share of its residual at which conjugate gradients stop.
    delay : int, optional
        For "tr-gpk" and "ba-vp": iterations for which the coefficients keep their first values.
    """

    name: str
    _: KW_ONLY
    warmup: int | None = None
    switch: float | None = None
    step: str | None = None
    max_radius: float | None = None
    min_radius: float | None = None
    forcing: float | None = None
    delay: int | None = None

    def __post_init__(self) -> None:
        for setting, value in _given_settings(self).items():
            if setting in ("warmup", "delay"):
                checks.integer(setting, value)
            elif setting != "step":
                checks.number(setting, value, positive=True)

    def __repr__(self) -> str:
        settings = "".join(f", {setting}={value!r}" for setting, value in _given_settings(self).items())
        return f"Method({self.name!r}{settings})"


def _given_settings(method: Method) -> dict[str, object]:
    """The settings that are not None, by name."""
    return {setting: value for setting, value in vars(method).items() if setting != "name" and value is not None}


def checked_method(method: str | Method, accepted: Mapping[str, Collection[str]]) -> Method:
    """`method` as a `Method`. `accepted` has the known names, each with the settings that it takes."""
    if not isinstance(method, Method):
        return Method(checks.choice("method", method, accepted))
    name = checks.choice("method", method.name, accepted)
    for setting in _given_settings(method):
        if setting not in accepted[name]:
            listed = ", ".join(accepted[name]) or "none"
            raise InputError(f"method {name!r} has no setting {setting!r}; its settings are: {listed}")
    return method

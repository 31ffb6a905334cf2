"""`compare`: several models, scored on the same rows."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._core.errors import InputError
from .blocks.filters import dynamics_of, without_integrator
from .model.model import HammersteinModel, evidence_of, plant_of
from .records import RecordsLike

if TYPE_CHECKING:
    from pandas import DataFrame

Models: TypeAlias = Mapping[str, HammersteinModel] | Sequence[HammersteinModel]


def compare(
    models: Models,
    u: RecordsLike,
    y: RecordsLike,
    *,
    warmup: int | None = None,
    setpoint: RecordsLike | bool | None = None,
    mend: bool = True,
) -> "DataFrame":
    """Score the simulations of several models on the same records. `plot(models, u, y)` overlays them.

    Parameters
    ----------
    models : dict of HammersteinModel by name, or a list
    u, y, warmup, setpoint, mend
        As in `HammersteinModel.validate`. By default all get the longest warm-up that any of them needs.

    Returns
    -------
    DataFrame
        Indexed by name, with the columns rmse, fit_percent, parameters and passes. With several outputs, rmse is their
        root mean square and fit_percent their mean, and each output's own follow. The parameters are those of the
        plant, without its disturbances.
    """
    import pandas as pd

    named, rows = by_name(models), []
    warmup = common_warmup(named) if warmup is None else warmup
    for model in named.values():
        report = model.validate(u, y, warmup=warmup, setpoint=setpoint, mend=mend)
        errors, fits = np.atleast_1d(report.rmse, report.fit_percent)
        row = {"rmse": np.mean(errors**2) ** 0.5, "fit_percent": fits.mean()}
        row |= {"parameters": _parameter_count(model), "passes": report.passes}
        for name, error, fit in zip(model.output_names, errors, fits, strict=True) if len(errors) > 1 else ():
            row |= {f"rmse: {name}": error, f"fit_percent: {name}": fit}
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(named), name="model"))


def by_name(models: object) -> dict[str, HammersteinModel]:
    """Those of a list are numbered from 0."""
    named = dict(enumerate(models)) if isinstance(models, list | tuple) else models
    if not (
        isinstance(named, Mapping) and named and all(isinstance(entry, HammersteinModel) for entry in named.values())
    ):
        raise InputError('models must be a dict of models from identify, such as {"a": model_a, "b": model_b}')
    return dict(named)


def common_warmup(models: Mapping[str, HammersteinModel]) -> int:
    return max(plant_of(model).default_warmup for model in models.values())


def _parameter_count(model: HammersteinModel) -> int:
    """A curve's scale repeats the gain, an integrator's pole is fixed, and the paths to a recursion share their F."""
    plant, spreads = plant_of(model), evidence_of(model).covariances.spreads
    count = len(plant.offset) + sum(len(curve.parameters) - curve.is_linear for curve in plant.curves)
    count += sum(len(spreads[site].covariance) for site in plant.blocks)
    for o, row in enumerate(plant.filters):
        paths = [path for path in row if path.b.any()]
        if o in plant.recursions:
            count += sum(len(path.b) for path in paths) + len(without_integrator(row[0]).f) - 1
        else:
            count += sum(len(dynamics_of(path).settling.parameters) for path in paths)
    return count

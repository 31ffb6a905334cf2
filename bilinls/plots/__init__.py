"""Figures, as functions of results."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from .._core.errors import InputError, silenced
from .._core.files import PathLike, atomic_write
from ..bilinear.diagnostics.conditioning import Conditioning
from ..bilinear.diagnostics.worst_case import WorstCase
from ..hammerstein.compare import Models, by_name, common_warmup
from ..hammerstein.model.envelope import EnvelopeModel
from ..hammerstein.model.model import HammersteinModel, checked_wishes, plant_of
from ..hammerstein.model.runs import checked_records
from ..hammerstein.model.tuning import Wishes
from ..hammerstein.records import RecordsLike
from ..logs.time_unit import TimeLike
from ..optimize.result import Result
from ..separable.result import SeparableFit
from .comparison import draw_comparison
from .conditioning import draw_conditioning, draw_worst_case
from .curves import draw_curve_fit
from .envelope import draw_envelope
from .hammerstein import HeldOut, Scored, draw_report
from .history import draw_histories, draw_history
from .multivariable import draw_grid

if TYPE_CHECKING:
    from ..regression.base import BilinearEstimator
    from ..regression.matrix_regressor import MatrixRegressor

    Fits: TypeAlias = Sequence[Result] | Mapping[str, Result]
    Estimator: TypeAlias = BilinearEstimator | MatrixRegressor

# For each format, the options that mark a picture as ours, so that the command line may replace it.
_MARK = "Drawn by bilinls"
_MARKS: dict[str, dict[str, Any]] = {
    **{ending: {"metadata": {"Creator": _MARK}} for ending in ("png", "pdf", "svg", "eps")},
    **{ending: {"pil_kwargs": {"comment": _MARK}} for ending in ("jpg", "jpeg")},
    **{ending: {"pil_kwargs": {"software": _MARK}} for ending in ("tif", "tiff")},
}


class Scoring(NamedTuple):
    """The options of `HammersteinModel.validate`."""

    warmup: int | None
    setpoint: RecordsLike | bool | None
    mend: bool


def plot(
    result: "HammersteinModel | EnvelopeModel | Result | Conditioning | WorstCase | Estimator | Fits | Models",
    u: RecordsLike | None = None,
    y: RecordsLike | None = None,
    *,
    warmup: int | None = None,
    setpoint: RecordsLike | bool | None = None,
    mend: bool = True,
    closed_loop_time: TimeLike | None = None,
    form: str | None = None,
    linearised: bool = False,
    path: PathLike | None = None,
) -> Figure:
    """Draw a result, and return the pyplot figure.

    Parameters
    ----------
    result
        For a Hammerstein model: its static curve, step response and Bode plot with their bands; the tuned loop's
        response to a step of the set point and of the load; and, given records `u` and `y`, measured against simulated
        output and the residual tests. Flawed rows are shaded. For one with several paths: its curves, a grid of step
        responses, and each output's simulation. For a fit: its convergence;
        or, for a curve with its t as `u` and its `y`, the data, the fit with its band, the parts and the residual. For
        a regressor or a classifier: its coefficient matrices and factors. For a `WorstCase`: the digits of each
        component that can be trusted. For a `Conditioning`: those digits for data that are right to six, each
        component with its error bar, and the Jacobian's singular values. For a list of fits, or a dict of them by
        label: their convergence, overlaid. For Hammerstein models, as `compare` takes them: their curves, steps and
        simulations, overlaid.
    u, y : array_like, optional
    warmup, setpoint, mend : optional
        As in `HammersteinModel.validate`.
    closed_loop_time, form, linearised : optional
        As in `HammersteinModel.tune`.
    path : str, optional
        Also write the figure to this file, in the format that its ending names.
    """
    takes_data = isinstance(result, HammersteinModel | EnvelopeModel | SeparableFit) or _are_models(result)
    if (u is None) != (y is None) or (u is not None and not takes_data):
        raise InputError("u and y go together, and only with a Hammerstein model or a fitted curve")
    scoring = Scoring(warmup, setpoint, mend)
    with new_figure(path, has_names=isinstance(result, HammersteinModel) or _are_models(result)) as figure:
        if isinstance(result, HammersteinModel):
            draw_model(figure, result, u, y, scoring, checked_wishes(result, closed_loop_time, form, linearised))
        else:
            _draw(figure, result, u, y, scoring)
    return figure


@contextmanager
def new_figure(path: PathLike | None, *, has_names: bool = True) -> Iterator[Figure]:
    """It is written to any `path` once it is drawn. A column's name is data, so a dollar sign starts no formula."""
    ending = "" if path is None else picture_format(path)
    style: Any = {"text.usetex": False, "axes.titlesize": "medium", "legend.fontsize": "small"}
    as_typed: Any = {"text.parse_math": False, "axes.formatter.use_mathtext": False} if has_names else {}
    with mpl.rc_context(style):
        figure = plt.figure(layout="constrained")
        try:
            with mpl.rc_context(as_typed):
                yield figure
            if path is not None:
                with atomic_write(path) as stream:
                    figure.savefig(stream, format=ending, dpi=100, **_MARKS[ending])
        except BaseException:
            plt.close(figure)
            raise


def picture_format(path: PathLike) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    if ending not in _MARKS:
        raise InputError(f"the name of a picture must end in .png, .pdf, .svg, .jpg, .eps or .tif, unlike {path}")
    return ending


def draw_model(
    figure: Figure,
    model: HammersteinModel,
    u: RecordsLike | None,
    y: RecordsLike | None,
    scoring: Scoring,
    wishes: Wishes,
    held_out: HeldOut | None = None,
) -> None:
    scored = None if u is None or y is None else _scored(model, u, y, scoring)._replace(held_out=held_out)
    if len(model.input_names) * len(model.output_names) > 1:
        draw_grid(figure, model, scored)
    else:
        draw_report(figure, model, scored, wishes)


def _scored(model: HammersteinModel, u: RecordsLike, y: RecordsLike, scoring: Scoring) -> Scored:
    plant, report = plant_of(model), model.validate(u, y, **scoring._asdict())
    with silenced():  # the validation has given them
        records, _ = checked_records(plant, u, y)
    return Scored(records, report, plant.default_warmup if scoring.warmup is None else scoring.warmup, scoring.mend)


def _are_models(result: object) -> bool:
    items = result.values() if isinstance(result, Mapping) else result if isinstance(result, list | tuple) else ()
    return any(isinstance(item, HammersteinModel) for item in items)


def _draw(figure: Figure, result: object, u: RecordsLike | None, y: RecordsLike | None, scoring: Scoring) -> None:
    if _are_models(result):
        models = by_name(result)
        scoring = scoring._replace(warmup=common_warmup(models)) if scoring.warmup is None else scoring
        scored = [] if u is None or y is None else [_scored(model, u, y, scoring) for model in models.values()]
        draw_comparison(figure, models, scored)
    elif isinstance(result, EnvelopeModel):
        draw_envelope(figure, result, None if u is None or y is None else result.validate(u, y, warmup=scoring.warmup))
    elif isinstance(result, SeparableFit) and u is not None and y is not None:
        draw_curve_fit(figure, result, np.asarray(u), np.asarray(y))
    elif isinstance(of_factors := getattr(result, "factors", result), Conditioning):  # a regressor's holds one
        draw_conditioning(figure, of_factors)
    elif isinstance(result, WorstCase):
        draw_worst_case(figure, result)
    elif isinstance(result, Result):
        draw_history(figure, result)
    elif labelled := _labelled_fits(result):
        draw_histories(figure, labelled)
    elif _is_fitted_estimator(result):
        from .regression import draw_coefficients  # which loads scikit-learn

        draw_coefficients(figure, result)
    elif _is_fitted_matrix_regressor(result):
        from .regression import draw_left_and_right

        draw_left_and_right(figure, result)
    else:
        raise InputError(f"plot takes a fitted model or a fit from bilinls, not a {type(result).__name__}")


def _labelled_fits(result: object) -> list[tuple[str, Result]]:
    """Those of a dict by their keys, or of a list by their methods. There are none if it holds anything else."""
    if isinstance(result, Mapping) and all(isinstance(fit, Result) for fit in result.values()):
        return [(str(label), fit) for label, fit in result.items()]
    if isinstance(result, list | tuple) and all(isinstance(fit, Result) for fit in result):
        return [(fit.method, fit) for fit in result]
    return []


def _is_fitted_estimator(result: object) -> TypeGuard["BilinearEstimator"]:
    """Judged by its attributes, which spares the import of scikit-learn."""
    return hasattr(result, "cp_weight_") and hasattr(result, "missing_")


def _is_fitted_matrix_regressor(result: object) -> TypeGuard["MatrixRegressor"]:
    return hasattr(result, "left_") and hasattr(result, "right_")

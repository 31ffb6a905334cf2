"""Bilinear tensor least squares, Hammerstein identification and separable models."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import hammerstein as hammerstein
    from . import models as models
    from ._core.errors import ConvergenceWarning as ConvergenceWarning
    from ._core.errors import DataWarning as DataWarning
    from ._core.errors import InputError as InputError
    from .bilinear.certificate.proof import Certificate as Certificate
    from .bilinear.diagnostics.bounds import Bounds as Bounds
    from .bilinear.diagnostics.conditioning import Conditioning as Conditioning
    from .bilinear.diagnostics.freedoms import ConstrainedFit as ConstrainedFit
    from .bilinear.diagnostics.worst_case import WorstCase as WorstCase
    from .bilinear.each.solve import BilinearFits as BilinearFits
    from .bilinear.each.solve import solve_each as solve_each
    from .bilinear.fit import BilinearFit as BilinearFit
    from .bilinear.solve import solve as solve
    from .hammerstein.compare import compare as compare
    from .hammerstein.design import design_test as design_test
    from .hammerstein.identify import identify as identify
    from .io.resample import resample as resample
    from .io.saving import load as load
    from .io.saving import save as save
    from .io.tables import Table as Table
    from .io.tables import read_table as read_table
    from .logs.even_grid import Resampled as Resampled
    from .models.each.fit import CurveFits as CurveFits
    from .models.each.fit import fit_each as fit_each
    from .models.low_rank.factorize import Factorization as Factorization
    from .models.low_rank.factorize import factorize as factorize
    from .optimize.loop import Iteration as Iteration
    from .optimize.stopping import Status as Status
    from .plots import plot as plot
    from .regression.classifier import BilinearClassifier as BilinearClassifier
    from .regression.matrix_regressor import MatrixRegressor as MatrixRegressor
    from .regression.regressor import BilinearRegressor as BilinearRegressor
    from .regression.uncertainty import MatrixConditioning as MatrixConditioning
    from .separable.core.limits import Ball as Ball
    from .separable.fit import fit_separable as fit_separable
    from .separable.methods.method import Method as Method
    from .separable.result import SeparableFit as SeparableFit
    from .tensors.edge import ttv as ttv
    from .tensors.operator import Operator as Operator

__version__ = "0.3.0"

# Each public name is loaded from its module on first use, so that importing the package costs nothing.
_MODULE_OF = {
    "Ball": "separable.core.limits",
    "BilinearClassifier": "regression.classifier",
    "BilinearFit": "bilinear.fit",
    "BilinearFits": "bilinear.each.solve",
    "BilinearRegressor": "regression.regressor",
    "Bounds": "bilinear.diagnostics.bounds",
    "Certificate": "bilinear.certificate.proof",
    "Conditioning": "bilinear.diagnostics.conditioning",
    "ConstrainedFit": "bilinear.diagnostics.freedoms",
    "MatrixConditioning": "regression.uncertainty",
    "ConvergenceWarning": "_core.errors",
    "CurveFits": "models.each.fit",
    "DataWarning": "_core.errors",
    "Factorization": "models.low_rank.factorize",
    "InputError": "_core.errors",
    "Iteration": "optimize.loop",
    "MatrixRegressor": "regression.matrix_regressor",
    "Method": "separable.methods.method",
    "Operator": "tensors.operator",
    "Resampled": "logs.even_grid",
    "SeparableFit": "separable.result",
    "Status": "optimize.stopping",
    "Table": "io.tables",
    "WorstCase": "bilinear.diagnostics.worst_case",
    "compare": "hammerstein.compare",
    "design_test": "hammerstein.design",
    "factorize": "models.low_rank.factorize",
    "fit_each": "models.each.fit",
    "fit_separable": "separable.fit",
    "identify": "hammerstein.identify",
    "load": "io.saving",
    "plot": "plots",
    "read_table": "io.tables",
    "resample": "io.resample",
    "save": "io.saving",
    "solve": "bilinear.solve",
    "solve_each": "bilinear.each.solve",
    "ttv": "tensors.edge",
}
_PACKAGES = ("hammerstein", "models")
__all__ = [*_MODULE_OF, *_PACKAGES]


def __getattr__(name: str) -> object:
    if name in _PACKAGES:
        return import_module(f".{name}", __name__)
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f".{_MODULE_OF[name]}", __name__)
    value = getattr(module, name)
    globals()[name] = value  # later look-ups find it without coming here
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])

# The public names. `lazy_loader` reads this list, and so do type checkers.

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

__version__: str

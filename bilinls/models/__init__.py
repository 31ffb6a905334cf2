"""Ready models for `fit_separable`. Those of one variable can be added to one another."""

from .custom import Custom
from .decays import DampedSinusoids, Exponentials
from .mlp import MLP
from .peaks import Peaks
from .rbf import RBF, RBFAR
from .summand import Baseline

__all__ = ["MLP", "RBF", "RBFAR", "Baseline", "Custom", "DampedSinusoids", "Exponentials", "Peaks"]

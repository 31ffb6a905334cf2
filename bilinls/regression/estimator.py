"""Where a regressor that release 0.1.0 pickled looks for its class."""

from .regressor import BilinearRegressor

__all__ = ["BilinearRegressor"]

"""A bilinear fit by SciPy, as a careful user would write it."""

import numpy as np
from scipy.optimize import least_squares


def scipy_fit(A, b, x0, y0, method):
    """The start's largest component of y is held. Each contraction is one BLAS call, and is reused."""
    l, m, n = A.shape
    free = np.arange(n) != np.argmax(np.abs(y0))
    y = y0.copy()
    last = {}  # the latest z, which is x and then the free part of y, and A·(y)₃ there

    def residual(z):
        y[free] = z[m:]
        last.update(z=z.copy(), jx=(A.reshape(-1, n) @ y).reshape(l, m))
        return last["jx"] @ z[:m] - b

    def jacobian(z):
        if not np.array_equal(z, last.get("z")):
            residual(z)
        return np.hstack([last["jx"], (z[:m] @ A)[:, free]])

    return least_squares(residual, np.r_[x0, y0[free]], jacobian, method=method, x_scale="jac")

"""The compiled pass over the entries of a sparse tensor."""

from .._core import Array
from .jit import kernel


@kernel
def scatter_add(
    values: Array, targets: Array, a: Array, a_index: Array, b: Array | None, b_index: Array | None, out: Array
) -> None:
    """out[targets] += values · a[a_index] · b[b_index]. The last factor is left out if b is None."""
    for entry in range(len(values)):
        term = values[entry] * a[a_index[entry]]
        if b is not None and b_index is not None:
            term *= b[b_index[entry]]
        out[targets[entry]] += term

"""Compiled passes over a block of rows of a dense tensor.

They are bound by memory, and a core reads fastest from several distant streams at once. So each loop divides its
axis into four strips and walks them together; the suffixes 0 to 3 name the strips. Where the length does not divide
by four, an index past the end repeats the last one, with weight zero. A branch on an argument that is None is
compiled away.
"""

from .._core import Array
from .jit import kernel


@kernel
def sweep(
    A: Array,
    x: Array | None,
    y: Array | None,
    b: Array | None,
    w2: Array | None,
    jx: Array | None,
    jy: Array | None,
    r: Array | None,
    ar: Array | None,
) -> None:
    """Compute each output that is not None, from one read of A.

    Parameters
    ----------
    A : shape (l, m, n)
    x, y : shapes (m,) and (n,)
    b, w2 : shape (l,)
        The right-hand side and the squared weights.
    jx, jy : shapes (l, m) and (l, n)
        Filled with A·(y)₃ and A·(x)₂.
    r : shape (l,)
        Filled with A·(x, y) − b if b is given, and otherwise an input.
    ar : shape (m, n)
        A·(w2·r)₁ is added to it.
    """
    l, m, n = A.shape
    strip = (m + 3) // 4
    for i in range(l):
        if jy is not None:
            for k in range(n):
                jy[i, k] = 0.0
        prediction = 0.0
        for j0 in range(strip):
            j1 = min(j0 + strip, m - 1)
            j2 = min(j0 + 2 * strip, m - 1)
            j3 = min(j0 + 3 * strip, m - 1)
            x0 = x1 = x2 = x3 = 0.0
            if x is not None:
                x0 = x[j0]
                x1 = x[j1] if j0 + strip < m else 0.0
                x2 = x[j2] if j0 + 2 * strip < m else 0.0
                x3 = x[j3] if j0 + 3 * strip < m else 0.0
            ay0 = ay1 = ay2 = ay3 = 0.0  # A[i, j] · y
            for k in range(n):
                a0, a1, a2, a3 = A[i, j0, k], A[i, j1, k], A[i, j2, k], A[i, j3, k]
                if y is not None:
                    ay0 += a0 * y[k]
                    ay1 += a1 * y[k]
                    ay2 += a2 * y[k]
                    ay3 += a3 * y[k]
                if jy is not None:
                    jy[i, k] += x0 * a0 + x1 * a1 + x2 * a2 + x3 * a3
            if jx is not None:
                jx[i, j0], jx[i, j1], jx[i, j2], jx[i, j3] = ay0, ay1, ay2, ay3
            prediction += x0 * ay0 + x1 * ay1 + x2 * ay2 + x3 * ay3
        if b is not None and r is not None:
            r[i] = prediction - b[i]

        # Rows are added to ar in pairs, while they are still in cache: that halves the traffic on ar.
        # A last row without a partner is paired with itself, with weight zero.
        ends_pair = i % 2 == 1
        if ar is not None and r is not None and (ends_pair or i == l - 1):
            partner = i - 1 if ends_pair else i
            r_partner = r[partner] * (1.0 if ends_pair else 0.0)
            r_row = r[i]
            if w2 is not None:
                r_partner *= w2[partner]
                r_row *= w2[i]
            sums, of_partner, of_row = ar.reshape(m * n), A[partner].reshape(m * n), A[i].reshape(m * n)
            for cell in range(m * n):
                sums[cell] += r_partner * of_partner[cell] + r_row * of_row[cell]


@kernel
def residual_sweep(M: Array, W: Array, b: Array, w2: Array | None, r: Array, ar: Array) -> None:
    """For an unfolding M of shape (l, mn), fill r with MW − b and add (w2·r)ᵀM to ar."""
    l, cells = M.shape
    strip = (l + 3) // 4
    for i0 in range(strip):
        i1 = min(i0 + strip, l - 1)
        i2 = min(i0 + 2 * strip, l - 1)
        i3 = min(i0 + 3 * strip, l - 1)
        r0 = r1 = r2 = r3 = 0.0
        for k in range(cells):
            r0 += M[i0, k] * W[k]
            r1 += M[i1, k] * W[k]
            r2 += M[i2, k] * W[k]
            r3 += M[i3, k] * W[k]
        r[i0], r[i1], r[i2], r[i3] = r0 - b[i0], r1 - b[i1], r2 - b[i2], r3 - b[i3]
        r0 = r[i0]
        r1 = r[i1] if i0 + strip < l else 0.0
        r2 = r[i2] if i0 + 2 * strip < l else 0.0
        r3 = r[i3] if i0 + 3 * strip < l else 0.0
        if w2 is not None:
            r0, r1, r2, r3 = w2[i0] * r0, w2[i1] * r1, w2[i2] * r2, w2[i3] * r3
        for k in range(cells):
            ar[k] += r0 * M[i0, k] + r1 * M[i1, k] + r2 * M[i2, k] + r3 * M[i3, k]


@kernel
def accumulate(M: Array, r: Array, w2: Array | None, ar: Array, squares: Array | None) -> None:
    """For an unfolding M of shape (l, mn), add rᵀM to ar and w2ᵀM² to squares. Without w2, weights are 1."""
    l, cells = M.shape
    strip = (l + 3) // 4
    for i0 in range(strip):
        i1 = min(i0 + strip, l - 1)
        i2 = min(i0 + 2 * strip, l - 1)
        i3 = min(i0 + 3 * strip, l - 1)
        weight0 = 1.0
        weight1 = 1.0 if i0 + strip < l else 0.0
        weight2 = 1.0 if i0 + 2 * strip < l else 0.0
        weight3 = 1.0 if i0 + 3 * strip < l else 0.0
        r0, r1, r2, r3 = r[i0], r[i1] * weight1, r[i2] * weight2, r[i3] * weight3
        if w2 is not None:
            weight0 = w2[i0]
            weight1 *= w2[i1]
            weight2 *= w2[i2]
            weight3 *= w2[i3]
        for k in range(cells):
            a0, a1, a2, a3 = M[i0, k], M[i1, k], M[i2, k], M[i3, k]
            ar[k] += r0 * a0 + r1 * a1 + r2 * a2 + r3 * a3
            if squares is not None:
                squares[k] += weight0 * a0 * a0 + weight1 * a1 * a1 + weight2 * a2 * a2 + weight3 * a3 * a3

"""Whether `solve` restarts where a further start wins, and only there.

Run as: python -m studies.restart_study [problems in each family]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import bilinls

from .hard_problems import FAMILIES

# Costs within this ratio belong to one minimum.
SAME = 1 + 1e-4


def trial(family, seed):
    """Whether the default stopped after one start; whether it then missed a lower minimum; whether the first start
    was wrong; and whether the default ended above a start at the truth.
    """
    A, b, x, y = family(seed)
    with warnings.catch_warnings(action="ignore", category=bilinls.ConvergenceWarning):
        fit = bilinls.solve(A, b)
        first, planted = (bilinls.solve(A, b, start=start, restarts=0).cost for start in (None, (x, y)))
        stopped = fit.n_starts == 1
        missed = stopped and fit.cost > SAME * bilinls.solve(A, b, restarts=8, tol=1e-4, max_iter=30).cost
    return stopped, missed, first > SAME * min(fit.cost, planted), fit.cost > SAME * planted


def main(count):
    print("| family | one start | of those, beaten by eight more | first start wrong | above a start at the truth |")
    print("|---|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for family in FAMILIES:
            counts = np.sum(list(pool.map(partial(trial, family), range(count), chunksize=10)), axis=0)
            print(f"| {family.__name__.replace('_', ' ')} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)

"""Run the named benchmarks, or all of them: python -m benchmarks [name ...]."""

import sys
from importlib import import_module

from .harness import HEADER

SUITES = ("kernels", "bilinear", "plants", "separable", "floors", "overheads", "large")

print(HEADER)
for name in sys.argv[1:] or SUITES:
    for row in import_module(f"benchmarks.{name}").rows():
        print(row, flush=True)

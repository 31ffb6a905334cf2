"""bilinls solve."""

from argparse import Namespace
from dataclasses import asdict

from .._core.errors import InputError
from ..bilinear.solve import solve
from ..io.tables import read_arrays
from .output import print_json

_FIELDS = ("x", "y", "coef", "constraint", "cost", "converged", "status", "message", "n_iter", "method")
_CONDITIONING = (
    "kappa_x",
    "kappa_y",
    "eta",
    "rate",
    "hessian_condition",
    "positive_definite",
    "x_stderr",
    "y_stderr",
    "coef_stderr",
    "notes",
)


def run(args: Namespace) -> int:
    arrays = read_arrays(args.file)
    if not {"A", "b"} <= arrays.keys():
        raise InputError(f"{args.file} must hold arrays A and b, but it holds: {', '.join(arrays) or 'none'}")
    for name in "b", "sample_weight":
        if name in arrays and arrays[name].ndim == 2 and 1 in arrays[name].shape:  # MATLAB has no vectors
            arrays[name] = arrays[name].ravel()
    fit = solve(
        arrays["A"],
        arrays["b"],
        method=args.method,
        covariates=arrays.get("covariates"),
        sample_weight=arrays.get("sample_weight"),
    )
    if args.json:
        report = {name: getattr(fit, name) for name in _FIELDS}
        report["conditioning"] = {name: getattr(fit.conditioning(), name) for name in _CONDITIONING}
        print_json(report | {"certificate": asdict(fit.certificate())})
    else:
        print(fit.summary())
    return 0 if fit.converged else 1

"""bilinls solve."""

from argparse import Namespace
from dataclasses import asdict

from .._core.errors import InputError
from .._core.report import format_brief, format_table
from ..bilinear.solve import solve
from ..io.tables import read_arrays
from .output import print_json
from .targets import PICTURE, check_targets

_FIELDS = ("x", "y", "coef", "constraint", "cost", "converged", "status", "message", "n_iter", "method")
_STDERRS = ("x_stderr", "y_stderr", "coef_stderr")
_CONDITIONING = (
    "kappa_x",
    "kappa_y",
    "eta",
    "rate",
    "hessian_condition",
    "positive_definite",
    *_STDERRS,
    "sandwich",
    "notes",
)
_WORST_CASE = ("x", "y", "product", "residual", "x_components", "y_components", "upper_bounds", "notes")


def run(args: Namespace) -> int:
    check_targets([(args.plot, PICTURE)], [args.file], force=args.force)
    states_error = args.tensor_error is not None or args.rhs_error is not None
    if args.relative and not states_error:
        raise InputError("--relative needs --tensor-error or --rhs-error")
    arrays = read_arrays(args.file)
    if not {"A", "b"} <= arrays.keys():
        raise InputError(f"{args.file} must hold arrays A and b, but it holds: {', '.join(arrays) or 'none'}")
    for name in "b", "covariates", "sample_weight":
        if name in arrays and arrays[name].ndim == 2 and 1 in arrays[name].shape:  # MATLAB has no vectors
            arrays[name] = arrays[name].ravel()
    fit = solve(
        arrays["A"],
        arrays["b"],
        method=args.method,
        covariates=arrays.get("covariates"),
        sample_weight=arrays.get("sample_weight"),
    )
    worst = bounds = None
    if states_error:
        errors = {"tensor_error": args.tensor_error or 0.0, "rhs_error": args.rhs_error or 0.0}
        worst = fit.conditioning().worst_case(**errors, relative=args.relative)
        bounds = None if args.relative else fit.conditioning().bounds(**errors)
    if args.json:
        conditioning = fit.conditioning(sandwich=args.sandwich)
        report = {name: getattr(fit, name) for name in _FIELDS}
        report["conditioning"] = {name: getattr(conditioning, name) for name in _CONDITIONING}
        report["certificate"] = asdict(fit.certificate())
        if worst is not None:
            report["worst_case"] = {name: getattr(worst, name) for name in _WORST_CASE}
        print_json(report if bounds is None else report | {"bounds": asdict(bounds)})
    else:
        if worst is not None:
            print(worst)
        print(fit.summary())
        if args.sandwich != "auto":
            conditioning = fit.conditioning(sandwich=args.sandwich)
            noise = "unequal and correlated" if args.sandwich == "serial" else "unequal"
            print(f"Standard errors that allow for {noise} noise")
            print(format_table([(name, format_brief(getattr(conditioning, name))) for name in _STDERRS]))
        if bounds is not None:
            print(bounds)
    if args.plot:
        from ..plots import plot, plt

        plt.close(plot(worst or fit.conditioning(sandwich=args.sandwich), path=args.plot))
    return 0 if fit.converged else 1

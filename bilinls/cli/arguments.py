"""The commands and their flags. Nothing heavy is imported, so help is instant."""

import argparse

BASES = (
    "polynomial",
    "piecewise-linear",
    "spline",
    "saturation",
    "dead-zone",
    "backlash",
    "hysteresis",
    "linear",
    "envelope",
)
_COLUMN = "a header name, or a column number from 1; repeat the flag for more channels; I,Q for a complex one"


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a file (each is detected if left out)")
    group.add_argument("--time", metavar="COL", help="the column of time stamps, or 'none'")
    for flag, name in ("--from", "start"), ("--until", "end"):
        text = "a stamp, such as '2024-03-01 10:30'; or a number on the time axis that bilinls plot draws"
        group.add_argument(flag, dest=name, metavar="TIME", help=f"the {name} of the rows to use: {text}")
    group.add_argument("--sheet", help="a workbook's sheet, by name or by number from 1")
    group.add_argument("--encoding", help="such as utf-8 or cp1252")
    group.add_argument("--delimiter", help="one character, 'tab' or 'space'")
    group.add_argument("--decimal", help="the decimal mark")
    group.add_argument("--header", type=int, metavar="ROW", help="the row of column names from 1, or 0 for none")


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a time above 0, not {text!r}")


def _step(text: str) -> float | str:
    return "off" if text.lower() in ("off", "none") else _positive(text)


def _bound(text: str) -> tuple[str, tuple[float | None, float | None]]:
    name, _, ends = text.partition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be like dead_time=0:30 or gain=0:, not {text!r}") from None
    return name.strip().replace("-", "_"), (low, high)


def _add_control(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a process model, its tuned loop, and code")
    group.add_argument("--process", action="append", metavar="NAME", help="such as P1D or P2IDZ, or auto")
    group.add_argument(
        "--bound",
        action="append",
        type=_bound,
        metavar="NAME=LOW:HIGH",
        help="of its gain, dead_time, time_constants, zero or damping; either end may be left out",
    )
    group.add_argument("--monotone", action="store_true", help="keep the curve from turning back")
    group.add_argument("--tune", action="store_true", help="print PI or PID settings, and the loop's margins")
    group.add_argument("--closed-loop-time", type=_positive, metavar="TIME", help="tune for this; longer is safer")
    group.add_argument(
        "--form", choices=("PI", "PID"), type=str.upper, help="of the controller (default: the rules choose)"
    )
    group.add_argument(
        "--linearised", action="store_true", help="tune for a controller that acts through the inverse curve"
    )
    group.add_argument("--pid-to-c", metavar="loop.c", help="write the tuned controller as C")
    group.add_argument("--to-c", metavar="plant.c", help="write the model as C, with functions named after the file")
    group.add_argument(
        "--c-type", choices=("float32", "float64"), help="their numbers (default: float32, if that holds the signals)"
    )


def _add_repairs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("logs that are uneven, have gaps or lie in several files")
    group.add_argument("--resample", type=_step, metavar="STEP", help="the step to resample to, or 'off'")
    group.add_argument("--max-gap", type=_positive, metavar="TIME", help="a longer gap splits the record")
    group.add_argument("--join", action="store_true", help="the files hold different signals of one record")
    group.add_argument("--no-mend", dest="mend", action="store_false", help="keep spikes, frozen rows and clipped ones")


def _add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON in place of the report")


def add_commands(parser: argparse.ArgumentParser) -> None:
    """Each command is run by the function `run` in the module of its name."""
    commands = parser.add_subparsers(dest="command", required=True)
    _add_design(commands.add_parser("design", help="plan a plant test, as a CSV of inputs"))
    _add_plot(commands.add_parser("plot", help="draw the signals of a log"))
    _add_identify(commands.add_parser("identify", help="fit a Hammerstein model to input and output records"))
    _add_simulate(commands.add_parser("simulate", help="run a saved model on an input record"))
    _add_solve(commands.add_parser("solve", help="solve the bilinear problem in arrays A and b"))
    for command in commands.choices.values():
        command.add_argument(
            "--force", action="store_true", help="replace a file that is no earlier output of its kind"
        )


def _add_design(design: argparse.ArgumentParser) -> None:
    each = "; repeat the flag for more inputs"
    design.add_argument(
        "--low", action="extend", nargs="+", type=float, required=True, help=f"the input's lowest value{each}"
    )
    design.add_argument("--high", action="extend", nargs="+", type=float, required=True, help=f"its highest{each}")
    design.add_argument(
        "--settling-time",
        action="extend",
        nargs="+",
        type=_positive,
        required=True,
        metavar="TIME",
        help="roughly, with the dead time",
    )
    design.add_argument(
        "--duration", type=_positive, required=True, metavar="TIME", help="of the test; 20 settling times do well"
    )
    design.add_argument("--dt", type=_positive, default=1.0, metavar="TIME", help="the sample time (default 1)")
    design.add_argument("--input", action="extend", nargs="+", metavar="NAME", help=f"its column's name{each}")
    design.add_argument("--seed", type=int, default=0, metavar="N", help="another gives another test")
    design.add_argument("--to", metavar="test.csv", help="write there, and not to standard output")


def _add_plot(plot: argparse.ArgumentParser) -> None:
    plot.add_argument("file", metavar="FILE", help="a table")
    plot.add_argument(
        "--column", "--input", "--output", action="append", metavar="COL", help="one to draw (default: all of numbers)"
    )
    plot.add_argument(
        "--to", "--plot", metavar="log.png", help="the picture (default: the file's name with .png, in this folder)"
    )
    _add_reading(plot)


def _add_identify(identify: argparse.ArgumentParser) -> None:
    identify.add_argument("files", nargs="+", metavar="FILE", help="a table; each file is one record")
    identify.add_argument("--input", action="append", required=True, metavar="COL", help=_COLUMN)
    identify.add_argument("--output", action="append", required=True, metavar="COL", help=_COLUMN)
    model = identify.add_argument_group("the model (selected if left out; give each once, or once for each input)")
    model.add_argument("--nb", action="append", type=int, metavar="N", help="numerator coefficients")
    model.add_argument("--nf", action="append", type=int, metavar="N", help="denominator coefficients after the 1")
    model.add_argument("--nk", action="append", type=int, metavar="N", help="the first lag that acts")
    model.add_argument("--basis", action="append", choices=BASES, metavar="NAME", help=", ".join(BASES))
    model.add_argument(
        "--size", action="append", type=int, metavar="N", help="the degree, or the number of knots, operators or terms"
    )
    model.add_argument(
        "--input-filter", action="append", type=int, metavar="N", help="the order of a filter ahead of the curve"
    )
    identify.add_argument(
        "--friction", action="store_true", default=None, help="add a term in the sign of the output's rate"
    )
    disturbance = identify.add_argument_group(
        "the disturbance (selected if left out, unless the basis and all three orders are given)"
    )
    disturbance.add_argument("--noise", type=int, metavar="N", help="the order of the noise model; 0 for none")
    disturbance.add_argument(
        "--trend", action=argparse.BooleanOptionalAction, help="whether the output drifts in a line"
    )
    disturbance.add_argument(
        "--period", type=_step, metavar="TIME", help="that of a periodic disturbance, such as the day's, or 'off'"
    )
    disturbance.add_argument(
        "--initial",
        choices=("steady", "step", "free"),
        help="each record starts at rest, at a step from rest, or in motion",
    )
    disturbance.add_argument(
        "--integrating",
        action=argparse.BooleanOptionalAction,
        help="whether the plant integrates, as a tank's level does",
    )
    identify.add_argument("--extend", action="store_true", help="also try every further block")
    identify.add_argument(
        "--setpoint",
        action="append",
        metavar="COL",
        help="the set point of a closed loop, once for each output; 'none' where the loop is open",
    )
    identify.add_argument("--loss", choices=("squared", "huber"), default="squared", help="huber resists outliers")
    identify.add_argument("--dt", type=float, help="the sample time, in place of the time stamps'")
    identify.add_argument(
        "--holdout",
        type=float,
        metavar="FRACTION",
        help="the last share of each record, on which a trial fit is scored (default 0.25; 0 if the input is flat)",
    )
    identify.add_argument("--save", metavar="model.json", help="write the model")
    identify.add_argument("--plot", metavar="report.png", help="write a picture of the model and its validation")
    identify.add_argument("--verbose", action="store_true", help="add every coefficient, the p-values and the ranking")
    _add_json(identify)
    _add_control(identify)
    _add_reading(identify)
    _add_repairs(identify)


def _add_simulate(simulate: argparse.ArgumentParser) -> None:
    simulate.add_argument("model", metavar="model.json")
    simulate.add_argument("files", nargs="+", metavar="FILE", help="a table; each file is one record")
    simulate.add_argument("--input", action="append", metavar="COL", help=f"{_COLUMN} (default: the model's names)")
    simulate.add_argument(
        "--output", action="append", metavar="COL", help="a measured output: start from it, and score"
    )
    simulate.add_argument(
        "--warmup", type=int, metavar="N", help="the measured samples that set the state (default 50)"
    )
    simulate.add_argument("--to", metavar="out.csv", help="write there, and not to standard output")
    _add_reading(simulate)
    _add_repairs(simulate)


def _add_solve(solve: argparse.ArgumentParser) -> None:
    solve.add_argument("file", metavar="problem.npz", help="holds A and b, and may hold covariates and sample_weight")
    solve.add_argument("--method", default="auto", metavar="NAME", help="auto, gn, dgn, vpx, vpy, vpxn, als or krylov")
    solve.add_argument(
        "--tensor-error", type=float, metavar="SIZE", help="the norm of the error in A; prints its worst case"
    )
    solve.add_argument(
        "--rhs-error", type=float, metavar="SIZE", help="the norm of the error in b; prints its worst case"
    )
    solve.add_argument("--relative", action="store_true", help="those errors are shares of each entry, such as 0.001")
    solve.add_argument(
        "--sandwich", action="store_true", default="auto", help="standard errors that allow for unequal noise"
    )
    solve.add_argument(
        "--serial", dest="sandwich", action="store_const", const="serial", help="and for correlated rows"
    )
    solve.add_argument("--plot", metavar="FILE", help="draw the worst case or, with no error stated, the error bars")
    _add_json(solve)

"""A plant on the caller's signals, which may be arrays, or pandas objects with a time index."""

from dataclasses import replace
from typing import Any

from ..._core import Array
from ..._core.errors import InputError, warn
from ..._core.names import column_names
from ..examination.loop import SetPoint, checked_setpoint
from ..frames import TimedRecord, for_model, is_pandas, like, named_columns, with_names_of
from ..records import Records, as_channels, match_channels, several_records
from .plant import Plant
from .prediction import predict
from .simulation import simulate


def checked_records(plant: Plant, u: object, y: object, setpoint: object = None) -> tuple[Records, SetPoint]:
    """With the plant's channels, and on its sample time."""
    u, y = named_columns(u, plant.input_names), named_columns(y, plant.output_names)
    even = for_model(u, y, setpoint, plant.sample_time)
    records = _in_order_of(plant, Records.checked(even.u, even.y))
    return records, checked_setpoint(even.setpoint, records)


def _in_order_of(plant: Plant, records: Records) -> Records:
    inputs = match_channels("u", records.u, records.input_names, plant.input_names)
    outputs = match_channels("y", records.y, records.output_names, plant.output_names)
    return replace(records, u=inputs, y=outputs, input_names=plant.input_names, output_names=plant.output_names)


def simulate_record(plant: Plant, u: Any, y_start: Any) -> Any:
    u = named_columns(u, plant.input_names)
    timed = TimedRecord.of(u)
    if timed is None:
        inputs = plant.checked_inputs(u)
        return like(u, simulate(plant, inputs, _checked_start(plant, y_start, len(inputs))), plant.output_names)
    grid, times = timed.for_model(plant.sample_time), timed.clock.times(y_start)
    first_outputs = _checked_start(plant, y_start, len(u if times is None else times))
    starts: list[Array | None] = [None] * len(grid.t)
    if first_outputs is not None:
        starts[0] = timed.first_outputs(first_outputs, times, grid)
    pieces = zip((plant.checked_inputs(with_names_of(u, piece)) for piece in grid.u), starts, strict=True)
    return like(u, timed.at_input_times(grid, [simulate(plant, *piece) for piece in pieces]), plant.output_names)


def _checked_start(plant: Plant, y_start: object, samples: int) -> Array | None:
    if y_start is None:
        warn_of_remote_steady_state(plant)
        return None
    y_start = named_columns(y_start, plant.output_names)
    given = as_channels("y_start", y_start, missing=True)
    if len(given) > samples:
        raise InputError(f"y_start has {len(given)} samples, more than the {samples} of u")
    return match_channels("y_start", given, column_names(y_start), plant.output_names)


def predict_records(plant: Plant, u: object, y: object, steps: int) -> Any:
    u, y = named_columns(u, plant.input_names), named_columns(y, plant.output_names)
    inputs, outputs = several_records(u) or [u], several_records(y) or [y]
    if len(inputs) != len(outputs):
        raise InputError(f"u holds {len(inputs)} record(s) and y {len(outputs)}")
    runs = [_predict_record(plant, one, other, steps) for one, other in zip(inputs, outputs, strict=True)]
    return runs if several_records(u) else runs[0]


def _predict_record(plant: Plant, u: Any, y: Any, steps: int) -> Any:
    """With a time index, `u` may go on after `y` has ended."""
    timed, labelled = TimedRecord.of(u, y, led_by_input=True), u if is_pandas(u) else y
    if timed is None:
        records = _in_order_of(plant, Records.checked(u, y))
        return like(labelled, predict(plant, records.u, records.y, steps), plant.output_names)
    grid = timed.for_model(plant.sample_time)
    inputs = [with_names_of(u, piece) for piece in grid.u]
    outputs = [with_names_of(y, piece) for piece in grid.y]
    records = _in_order_of(plant, Records.checked(inputs, outputs))
    runs = [predict(plant, records.u[span], records.y[span], steps) for span in records.spans]
    return like(labelled, timed.at_input_times(grid, runs), plant.output_names)


def warn_of_remote_steady_state(plant: Plant) -> None:
    for name, start in zip(plant.output_names, plant.starts, strict=True):
        if start.is_remote:
            warn(f"{name} is slower than its record was long, so its steady state is a poor start: pass y_start")

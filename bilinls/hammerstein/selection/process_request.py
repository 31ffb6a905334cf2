"""What the caller fixed of a process model, and whether its bounds kept the fit from the data."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from ..._core.errors import InputError
from ..blocks.forms import PathForm
from ..blocks.process.fitted import Process
from ..blocks.process.form import ANY, Bounds, ProcessForm
from ..blocks.process.unfitted import ProcessPath
from ..composition.program import path_site
from ..fitting.estimate import Estimate
from ..fitting.estimator import Estimator
from .request import PathRequest, Request

UNBOUNDED = Bounds()
# A fit is far better if it leaves under this share of the mean square.
_FAR_BETTER = 0.5


@dataclass(frozen=True)
class ProcessRequest(PathRequest):
    """For a process model of this form, or of any."""

    form: ProcessForm | None = None
    bounds: Bounds = UNBOUNDED

    @property
    def is_fixed(self) -> bool:
        return False  # its dead time has many minima, which the search tries

    @property
    def is_open(self) -> bool:
        return self.form is None and self.bounds.gain == ANY

    @property
    def first_delay(self) -> int:
        return self.least_delay  # each fit scans for its own dead time

    def imposed_on(self, wanted: PathForm, *, steady: bool) -> PathForm:
        form = self.form or (wanted.form if isinstance(wanted, ProcessPath) else ProcessForm(1))
        form = form._replace(integrates=wanted.integrates if self.integrates is None else self.integrates)
        return ProcessPath(form, self.bounds, 1 if steady or not form.has_dead_time else max(wanted.orders.nk, 1))

    def allows(self, path: PathForm) -> bool:
        assert isinstance(path, ProcessPath), "no other is left once this is imposed"
        form = path.form
        fits_controller = self.least_delay and form.is_direct
        return self.form is not None or (form.is_possible and not fits_controller and not form.conflict(self.bounds))

    def require_delay(self) -> None:
        if self.form is not None and self.form.is_direct and not self.form.has_dead_time:
            raise InputError(f"with a setpoint the loop is closed, and {self.form} would fit the controller: add D")

    def admits(self, estimate: Estimate, i: int) -> bool:
        """A zero against a lag that outlasts the record can give the response any sign, whatever the gain's bounds."""
        path = estimate.structure.path(i)
        has_selected_zero = self.form is None and isinstance(path, ProcessPath) and path.form.has_zero
        return not (has_selected_zero and estimate.time_constant(0, i) > 1)

    def with_longer_samples(self, factor: int) -> Self:
        return replace(self, bounds=self.bounds.with_longer_samples(factor))


def asks_for_processes(request: Request) -> bool:
    """The paths of an output are all process models or none, but for those that are absent."""
    return any(isinstance(path, ProcessRequest) for path in request.paths)


def bound_notes(
    estimator: Estimator, request: Request, chosen: Estimate, first_fit: Callable[[Estimator, Request], Estimate]
) -> list[str]:
    """A bound that gives a gain the wrong sign keeps the fit far from the best one, and yet may not be touched."""
    bounded = {
        i: path for i, path in enumerate(request.paths) if isinstance(path, ProcessRequest) and path.bounds.gain != ANY
    }
    if not bounded:
        return []
    paths = tuple(
        replace(bounded[i], bounds=bounded[i].bounds._replace(gain=ANY)) if i in bounded else path
        for i, path in enumerate(request.paths)
    )
    records, notes = estimator.records, []
    with suppress(InputError):
        free = first_fit(estimator, replace(request, paths=paths))
        is_far_better = free.simulation_mean_square < _FAR_BETTER * chosen.simulation_mean_square
        for i, requested in bounded.items():
            process, (low, high) = process_at(free, i), requested.bounds.gain
            gain = process.gain / requested.bounds.dt**process.integrates
            if is_far_better and gain * process_at(chosen, i).gain < 0 and not low <= gain <= high:
                notes.append(
                    f"the data ask for a gain of {gain:.3g} from {records.input_names[i]} to "
                    f"{records.output_names[0]}, which its bound forbids, and the model fits far worse for that"
                )
    return notes


def process_at(estimate: Estimate, i: int) -> Process:
    process = estimate.finished[path_site(0, i)].block
    assert isinstance(process, Process), "its structure has no other"
    return process

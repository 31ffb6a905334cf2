"""An angle that wraps round."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bilinls
from bilinls.hammerstein.examination.angles import unwrapped
from bilinls.hammerstein.records import Records

RNG = np.random.default_rng(0)
U = np.repeat(RNG.uniform(-1, 1, 40), 30)
NOISE = RNG.standard_normal(len(U))


@pytest.mark.parametrize(("turn", "lowest"), [(360, 0), (360, -180), (2 * np.pi, -np.pi)])
def test_a_wrapped_heading_gives_the_rate_of_turn(turn, lowest):
    heading = turn * (lfilter([0, 0.01], [1, -1], U + 0.3) + 0.001 * NOISE)
    with pytest.warns(bilinls.DataWarning) as said:
        model = bilinls.identify(U, (heading - lowest) % turn + lowest)
    assert (model.findings[0].kind, model.findings[0].message) == ("wrapped", str(said[0].message))
    assert [finding.kind for finding in model.findings] == ["wrapped"]
    assert model.characteristics().gain == pytest.approx(0.01 * turn, rel=0.02)


@pytest.mark.parametrize(
    "y",
    [355.0 * (U > 0), 2 + 350 * (U > 0) + 0.3 * NOISE, 180 + 179 * np.sin(50 * NOISE), 180 + 179 * U, 3.1 * np.sign(U)],
)
def test_other_signals_of_that_range_are_no_angles(y):
    assert not unwrapped(Records.checked(U, y), mend=True)[1]

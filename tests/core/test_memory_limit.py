"""Requests that exceed the memory are refused before they allocate."""

import sys

import pytest

from bilinls._core import memory
from tests.core.support import python


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_past_a_limit_the_refusal_needs_little_memory(tmp_path):
    with open(tmp_path / "huge", "wb") as stream:
        stream.truncate(2**33)
    (tmp_path / "wide.json").write_text("[" + "[]," * 10**7 + "[]]")
    python(f"""
import resource, numpy as np, pytest, bilinls
from bilinls import hammerstein as h, models
u = np.random.default_rng(0).random(10**6)
bilinls.identify(u[:99], u[:99] ** 2, basis=h.Polynomial(2), nb=1, nf=1, nk=0)
bilinls.load, bilinls.read_table, bilinls.factorize
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, used + 2**30))
for request in [
    lambda: bilinls.load({str(tmp_path / "huge")!r}),
    lambda: bilinls.load({str(tmp_path / "wide.json")!r}),
    lambda: bilinls.read_table({str(tmp_path / "huge")!r}),
    lambda: bilinls.identify(u, u, nb=10**9),
    lambda: bilinls.identify(u, u, nk=10**9),
    lambda: bilinls.identify(u, u, basis=h.Polynomial(1), nb=1000, nf=20, nk=0),
    lambda: bilinls.identify(u, u, basis=h.Spline(200), nb=2, nf=2, nk=0),
    lambda: h.Polynomial(10**6),
    lambda: h.Spline(10**9),
    lambda: bilinls.fit_separable(models.MLP((5000, 5000)), u[:100], u[:100]),
    lambda: bilinls.factorize(u.reshape(1000, 1000), 500),
]:
    with pytest.raises(bilinls.InputError):
        request()
""")


def test_every_system_has_a_limit(monkeypatch):
    memory.available()  # psutil loads for the real system
    monkeypatch.setattr(sys, "platform", "win32")
    assert not memory.fits(1e15)

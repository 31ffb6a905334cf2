import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_BLAS = ThreadpoolController()


@pytest.fixture(autouse=True)
def one_thread():
    """The tests already fill the cores, and a search's spare threads make fits that are then dropped."""
    with _BLAS.limit(limits=1):
        yield

import pytest

from tests.conformance.numpy_drivers import DRIVERS


@pytest.fixture(scope="module", params=DRIVERS)
def drive(request):
    """The class of a driver. That of JAX is in `tests/jax/test_conformance.py`."""
    return request.param

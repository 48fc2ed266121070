import pytest

from tests.conftest import _services


@pytest.fixture(scope="package", params=["embedded", "production"])
def mode(request):
    return request.param


@pytest.fixture(scope="package")
def service(mode, request, tmp_path_factory):
    """One `rastro up` for all of these files."""
    for start in _services(mode, request, tmp_path_factory.mktemp("service")):
        yield start(timezone="America/Argentina/Buenos_Aires")

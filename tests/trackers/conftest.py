import pytest

from tests.conftest import _services

SETTINGS = {"triorge_repeat_s": 0.3}


@pytest.fixture(scope="module")
def service(mode, request, tmp_path_factory):
    for start in _services(mode, request, tmp_path_factory.mktemp("service")):
        running = start(**SETTINGS)
        yield running
        assert "traceback" not in running.log.read_text()

import pytest

from tests.conftest import _services

SETTINGS = {"triorge_repeat_s": 0.3}


@pytest.fixture(scope="package")
def running():
    """By mode: its service, and the rest of that service's life."""
    started = {}
    yield started
    for _, life in started.values():
        next(life, None)
    assert [mode for mode, (service, _) in started.items() if "traceback" in service.log.read_text()] == []


@pytest.fixture(scope="module")
def service(mode, running, request, tmp_path_factory):
    """One for all the files of this folder."""
    if mode not in running:
        life = _services(mode, request, tmp_path_factory.mktemp("service"))
        running[mode] = next(life)(**SETTINGS), life
    return running[mode][0]

import pytest

from cofar_io.limits import Limits
from cofar_io.readers.common.layout import Layout
from cofar_io.readers.common.variables import Reading, Upload
from cofar_io.readers.source import Source


@pytest.fixture(autouse=True)
def _in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def opened(tmp_path):
    def open_files(*names, role="received", limits=None, **layout):
        uploads = [Upload(tmp_path / name, str(name)) for name in names]
        return Source(role, Reading(uploads, Layout(**layout), Limits(**limits or {}), tmp_path))

    return open_files


@pytest.fixture
def read(opened):
    return lambda *names, **options: opened(*names, **options).load()

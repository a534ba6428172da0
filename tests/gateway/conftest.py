import pytest

from orchid_gateway.store import Store
from support.sinks import grid


@pytest.fixture
def db(tmp_path):
    return tmp_path / "readings.db"


@pytest.fixture
def store(db):
    """Emulated only so that commits do not wait for the disk."""
    with Store(db, grid(emulated=True)) as store:
        yield store

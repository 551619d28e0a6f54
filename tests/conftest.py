import gc
import itertools
import os

import pytest
from hypothesis import HealthCheck, settings

import warehouses
from support import SHARED, write_basis

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
gc.set_threshold(500_000, 50, 100)  # as the command does, for there is little garbage
QUICK_SEEDS = 2


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that takes a `seed` is quick for its first few, and slow for the rest."""
    seeds = {}
    for item in items:
        if "seed" in getattr(item, "fixturenames", ()):
            own, seed = seeds.setdefault(item.function, []), item.callspec.params["seed"]
            if seed not in own:
                own.append(seed)
            if own.index(seed) >= QUICK_SEEDS:
                item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared():
    """The folder of worked cases and other people's data, which a user's checkout lacks."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"{SHARED} is missing, and in CI the tests that read it must run")
        pytest.skip("needs ../shared, whose data may not be copied into the project")
    return SHARED


@pytest.fixture
def basis(tmp_path):
    """Writes a basis: `basis(document, section={...})`."""
    numbers = itertools.count()
    return lambda *document, **sections: write_basis(
        tmp_path / f"basis{next(numbers) or ''}.toml", *document, **sections
    )


@pytest.fixture(params=warehouses.KINDS)
def warehouse(request, tmp_path, monkeypatch):
    """An empty warehouse of each kind."""
    with warehouses.open_warehouse(request.param, tmp_path / "lake", monkeypatch) as opened:
        yield opened

import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of worked cases and other people's data, which a user's checkout lacks."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"{SHARED} is missing, and in CI the tests that read it must run")
        pytest.skip("needs ../shared, whose data may not be copied into the project")
    return SHARED

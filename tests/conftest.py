import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of cases and SBML files whose licences keep them out of this repository."""
    folder = os.environ.get("JUMPFIT_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set JUMPFIT_SHARED to the folder that holds cases/ and sbml/")
    return Path(folder)


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parents[1] / "examples"

import os
from pathlib import Path

import pytest
from hypothesis import settings

import cases
import datagen

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def external():
    """Other people's data: JAX-SPH's states, published metadata, a LagrangeBench sample."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("SPHLAB_EXTERNAL_DATA", default))
    if not (folder / "reference" / "states").is_dir():
        reason = "the external reference data is absent; point SPHLAB_EXTERNAL_DATA at it"
        if os.environ.get("SPHLAB_REQUIRE_EXTERNAL_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(params=["cpu", "jax"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def small_dataset(tmp_path_factory):
    """tgv2d with 100 particles. Copy it before changing it."""
    case = cases.get("tgv2d").with_dx(0.1)
    folder = tmp_path_factory.mktemp("data") / "small"
    return datagen.generate(case, folder, trajectories=4, frames=26)

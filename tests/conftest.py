import os
import signal
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import cases
import datagen
import learn

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would every command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)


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


@pytest.fixture(scope="session")
def small_run(small_dataset, tmp_path_factory):
    """Three steps of a tiny model. Copy it before changing it."""
    return learn.train(small_dataset, tmp_path_factory.mktemp("run"), model="gns-1-8", steps=3)


def set_jax(key, value):
    """Here, and in the commands that a test starts."""
    jax.config.update(key, value)
    os.environ[key.upper()] = str(value)


@pytest.fixture(scope="session", autouse=True)
def compile_once(tmp_path_factory):
    """Many tests compile the same tiny model, and so do other workers and the commands."""
    base = tmp_path_factory.getbasetemp()
    folder = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "compiled")
    set_jax("jax_compilation_cache_dir", folder)
    set_jax("jax_persistent_cache_min_compile_time_secs", 0.1)
    set_jax("jax_disable_most_optimizations", True)  # which saves a third of the time


@pytest.fixture
def full_compilation():
    """What users get: for long runs, and for promises about the jax engine's rounding."""
    set_jax("jax_disable_most_optimizations", False)
    yield
    set_jax("jax_disable_most_optimizations", True)

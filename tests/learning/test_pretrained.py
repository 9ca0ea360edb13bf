"""The shipped pretrained-2d, as a newcomer uses it: on flows in SI units with exact answers."""

import csv
import json

import numpy as np
import pytest

import cases
import learn
import sph
from learn._inputs import flow_cloud
from learn._runs.run_folder import SHIPPED
from learn._surrogate.rollout import Surrogate

NAME = "pretrained-2d"
OIL = {"dx": 1e-3, "density": 900, "viscosity": 0.09}
NU = 0.09 / 900


def series(folder):
    with (folder / "series.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


def test_it_is_small_and_names_no_folder_of_the_machine_that_made_it():
    files = list((SHIPPED / NAME).iterdir())
    assert sum(path.stat().st_size for path in files) < 5e6
    config = json.loads((SHIPPED / NAME / "config.json").read_text())
    assert (config["data"], config["datasets"], config["init"]) == ("datasets/corpus", None, None)


def test_oil_starts_to_flow_between_plates_as_the_series_says(tmp_path, caplog):
    gap, g = 0.024, 0.4
    case = cases.load(OIL | {"box": [0.03, gap], "periodic": ["x"], "force": [g, 0], "frames": 60})
    found = series(learn.simulate(NAME, case, tmp_path))
    n = np.arange(1, 40, 2)[:, None] * np.pi
    lag = (96 / n**4 * np.exp(-NU * (n / gap) ** 2 * found["time"])).sum(axis=0)
    exact = g * gap**2 / (12 * NU) * (1 - lag)
    assert np.abs(found["mean_velocity_x"] - exact).max() < 0.05 * exact.max()
    assert "Warning" not in caplog.text


@pytest.mark.slow
def test_water_sloshes_with_the_period_of_linear_theory(tmp_path):
    length, depth = 0.6, 0.2
    keys = {"box": [length, 0.3], "dx": 0.01, "density": 1000, "viscosity": 1e-3}
    keys |= {"force": [0, -9.81], "walls": "free-slip", "duration": 1.2}
    keys["fluid"] = [{"where": f"y < {depth} + 0.025 * cos(pi * x / {length})"}]
    found = series(learn.simulate(NAME, cases.load(keys), tmp_path))
    time, speed = found["time"][3:], found["mean_velocity_x"][3:]
    _, whole = time[np.flatnonzero(np.diff(np.sign(speed)))]
    k = np.pi / length
    assert whole == pytest.approx(2 * np.pi / np.sqrt(9.81 * k * np.tanh(k * depth)), rel=0.04)


def pool_with_a_drop(recipe, speed):
    """Return the model and made-up frames, in which one particle is about to strike still water."""
    keys = {"box": [16, 28], "dx": 1, "frame_dt": 1, "speed": 1, "sound_speed": 20, "noise": 0}
    keys |= {"viscosity": 0.01, "force": [0, -0.01], "fluid": [{"where": "y < 9"}]}
    case = cases.load(keys)
    frames = np.tile(case.lattice().position[case.stored()], (6, 1, 1))
    corner = np.linalg.norm(frames[0] - [0.5, 8.5], axis=1).argmin()
    frames[:, corner] = [[8.2, 11 + speed * n] for n in reversed(range(6))]
    simulator = learn.load(NAME)
    return simulator, simulator.start(case, positions=frames, recipe=recipe)


def test_a_fast_drop_does_not_blow_a_calm_pool_up():
    simulator, start = pool_with_a_drop("accurate", speed=3)
    steps = np.diff(simulator.rollout(start, 3).positions[4:], axis=0)
    energy = np.square(steps).sum(axis=(1, 2))
    assert energy[1:].max() < 1.1 * energy[0]


@pytest.mark.parametrize(
    ("kicked", "kick", "factors"),
    [(1, 0.1, [1]), (1, 0.5, [1, 2, 4]), (1, 5, [1, 2, 4, 8]), (None, 0.01, [1, 2])],
)
def test_a_step_is_taken_again_until_its_unit_suits_it(monkeypatch, kicked, kick, factors):
    simulator, start = pool_with_a_drop("accurate", speed=0)
    chosen = np.flatnonzero(start.particle_type == 0)[:kicked]
    units = []

    def output(self, cloud):
        units.append(cloud.target_unit)
        result = np.zeros_like(cloud.step)
        result[chosen, 1] = kick / cloud.target_unit
        return result

    monkeypatch.setattr(Surrogate, "_output", output)
    monkeypatch.setattr(flow_cloud, "LARGEST_RMS", 2 if kicked is None else np.inf)
    step = simulator.step(start).positions[-1] - start.positions[-1]
    np.testing.assert_allclose(np.divide(units, units[0]), factors, rtol=1e-6)
    np.testing.assert_allclose(step[chosen, 1], kick, rtol=1e-5)


@pytest.mark.slow
def test_a_recipe_that_it_has_not_seen_does_not_throw_it_off():
    pairs = (pool_with_a_drop(recipe, speed=0.2) for recipe in ("accurate", "published"))
    seen, unseen = (simulator.step(start).positions[-1] for simulator, start in pairs)
    np.testing.assert_allclose(unseen, seen, atol=0.01)


def test_a_3d_flow_and_a_mistyped_name_are_refused(tmp_path):
    with pytest.raises(sph.SphlabError, match="trained in 2D"):
        learn.simulate(NAME, "dam3d", tmp_path)
    with pytest.raises(sph.SphlabError, match=f"or {NAME} or"):
        learn.load("pretrained2d")


def test_it_computes_what_it_did():
    """The frames are made up, so that no change of the solver alters them."""
    pool = [{"where": "y < 9"}]
    keys = {"box": [16, 14], "dx": 1, "frame_dt": 1, "speed": 1, "sound_speed": 20, "noise": 0}
    case = cases.load(keys | {"viscosity": 0.1, "force": [0, -0.05], "fluid": pool})
    lattice = case.lattice()
    place = lattice.position[case.stored()]
    fluid = lattice.particle_type[case.stored(), None] == 0
    step = fluid * np.column_stack([0.1 * np.sin(place[:, 1] / 3), -0.06 * place[:, 0]])
    simulator = learn.load(NAME)
    start = simulator.start(case, positions=place + np.arange(-5, 1)[:, None, None] * step)
    change = simulator.step(start).positions[-1] - place - step
    found = [*change.mean(axis=0), *change.std(axis=0)]
    assert found == pytest.approx([-0.05923, 0.15087, 0.07291, 0.14321], rel=5e-3)

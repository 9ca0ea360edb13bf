"""What sphnet2 is told of heat, surface tension and rheology."""

import csv
import json
from dataclasses import dataclass, replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from simulating import step_with

import cases
import datagen
import learn
import sph
from learn._inputs.flow import flow_of
from learn._inputs.flow_cloud import FlowCloud
from learn._inputs.further.features import FurtherEncoding, FurtherFeatures
from learn._inputs.further.kinds import KINDS
from learn._inputs.graph import Padding
from learn._inputs.searches.traced import TracedSearch
from learn._inputs.windows import Window
from learn._models.networks.further_physics import PREFIX
from learn._runs.limits import Limits
from learn._runs.survey import of_flow
from learn._surrogate.rollout import constant_velocity
from sph.terms import Field, Term

FRAMES = np.arange(-5, 1)[:, None, None]
SIDE = 32
K = 2 * np.pi / SIDE
WARM = {"viscosity": 0.1, "force": [0, -0.5], "heat": {"diffusivity": 0.8, "expansion": 1e-3}}
DROP = {"circle": {"centre": [16, 16], "radius": 10}, "viscosity": 0.2}
TENSE = {"viscosity": 0.1, "surface_tension": 0.3, "fluid": [{}, DROP]}
PASTE = {"viscosity": {"bingham": {"viscosity": 1, "yield_stress": 0.02}}}


def features_of(*kinds):
    ones = dict.fromkeys(("vel_mean", "vel_std", "acc_mean", "acc_std"), (1.0, 1.0))
    switches = dict.fromkeys(("force", "bounds", "magnitudes"), False)
    encoding = FurtherEncoding(dim=2, radius=1, frame_dt=1, longest_side=SIDE, **ones, **switches)
    return FurtherFeatures(encoding.told_of(kinds))


def window_of(keys, velocity=lambda x, y: 0 * x, temperature=lambda x, y: 0 * x):
    """Return steady frames of a lattice, in units of dx and the frame's time."""
    usual = {"box": [SIDE, SIDE], "dx": 1, "frame_dt": 1, "speed": 1, "sound_speed": 20, "noise": 0}
    case = cases.load(usual | keys)
    flow = flow_of(case)
    position = case.lattice().position[case.stored()]
    step = velocity(*position.T)[:, None] * [1, 0]
    frames = flow.domain.box.wrap(position - np.array(flow.domain.origin) + FRAMES * step)
    fields = {"temperature": np.tile(temperature(*position.T), (6, 1))}
    return Window(frames, flow, fields), position.T


def test_a_warm_wave_decays_and_rises_in_a_closed_layer():
    window, (x, y) = window_of(
        WARM | {"periodic": "x"}, temperature=lambda x, y: 300 + np.sin(K * x)
    )
    features = features_of("heat")
    cloud = features.graph(window)
    inner = abs(y - SIDE / 2) < 8
    offset, scale = features.field_scaling("temperature", window)
    later = offset + scale * cloud.conducted
    np.testing.assert_allclose(
        later[inner], 300 + np.exp(-0.8 * K**2) * np.sin(K * x[inner]), atol=1e-3
    )
    lift = 5e-4 * np.sin(K * x[inner])[:, None] * [0, 1]  # The walls hold the weight itself.
    np.testing.assert_allclose(cloud.target_unit * cloud.force[inner], lift, atol=1e-6)


def test_the_long_frames_of_fluid_at_rest_get_all_their_conduction():
    keys = {"viscosity": 0.1, "periodic": True, "heat": {"diffusivity": 25}}
    window, (x, _) = window_of(keys, temperature=lambda x, y: np.sin(K * x))
    features = features_of("heat")
    offset, scale = features.field_scaling("temperature", window)
    later = offset + scale * features.graph(window).conducted
    np.testing.assert_allclose(later, np.exp(-25 * K**2) * np.sin(K * x), atol=0.01)


def test_a_wall_conducts_only_if_it_has_a_temperature():
    keys = WARM | {"periodic": "x", "walls": {"bottom": {"temperature": 1}}}
    window, (_, y) = window_of(keys, temperature=lambda x, y: 1.0 * ((y < 0) | (y > SIDE)))
    features = features_of("heat")
    gain = features.graph(window).conducted * features.field_scaling("temperature", window)[1]
    assert gain[y < SIDE / 2].sum() / SIDE == pytest.approx(2 * np.sqrt(0.8 / np.pi), rel=0.1)
    assert not gain[y > SIDE / 2].any()


def test_the_viscosity_is_that_of_the_law_at_each_particles_shear_rate():
    window, (_, y) = window_of(
        PASTE | {"periodic": True}, velocity=lambda x, y: 0.1 * np.sin(K * y)
    )
    rate = 0.1 * K * abs(np.cos(K * y))
    viscosity = features_of("rheology").graph(window).viscosity
    np.testing.assert_allclose(viscosity, 1 + 0.02 / rate, rtol=0.02)


@pytest.mark.parametrize("regions", [[{}, DROP], [DROP]])
def test_the_tension_squeezes_a_drop_with_the_pressure_of_laplace(regions):
    window, position = window_of(TENSE | {"periodic": True, "fluid": regions})
    cloud = features_of("surface_tension").graph(window)
    force = cloud.target_unit * cloud.force
    pressure = -((position.T - 16) * force).sum() / (2 * np.pi * 10**2)
    assert pressure == pytest.approx(0.3 / 10, rel=0.15)
    np.testing.assert_allclose(force.sum(axis=0), 0, atol=1e-4)


def test_a_differentiable_rollout_sees_the_same():
    keys = TENSE | WARM | PASTE | {"periodic": "x"}
    window, _ = window_of(keys, lambda x, y: 0.1 * np.sin(K * y), lambda x, y: np.cos(K * x))
    features = features_of(*KINDS)
    plain = features.graph(window)

    def traced(positions, fields):
        search = TracedSearch(len(plain.senders) + 50, features.search)
        return replace(features, search=search).graph(Window(positions, window.flow, fields))

    cloud = jax.jit(traced)(jnp.asarray(window.positions), window.fields)
    for name in ("force", "viscosity", "conducted", "further_scalars", "further_vectors"):
        np.testing.assert_allclose(getattr(cloud, name), getattr(plain, name), atol=0.02, rtol=0.02)


def test_a_flow_without_them_has_no_further_inputs():
    window, _ = window_of({"viscosity": 0.1, "force": [0, -0.5]})
    plain, told = features_of().graph(window), features_of(*KINDS).graph(window)
    assert type(plain) is FlowCloud
    np.testing.assert_array_equal(told.force, plain.force)
    np.testing.assert_array_equal(told.scalars, plain.scalars)
    assert not (told.further_scalars.any() or told.further_vectors.any() or told.conducted.any())
    assert Padding().fitting([told]).pad(told).further_physics == KINDS


@pytest.mark.parametrize(
    ("keys", "words"), [(WARM, "buoyan"), (TENSE, "surface tension"), (PASTE, "not Newtonian")]
)
def test_a_model_that_was_never_told_refuses_or_warns(keys, words):
    flow = window_of(keys)[0].flow
    with pytest.raises(sph.SphlabError, match=f"{words}.*never told"):
        features_of().require_fit(flow)
    (warning,) = Limits().passed_by(of_flow(flow, features_of()))
    assert words in warning


def test_heat_that_moves_nothing_needs_no_telling():
    features_of().require_fit(window_of({"viscosity": 0.1, "heat": {"diffusivity": 1}})[0].flow)


def test_a_simulation_leaves_out_the_field_of_a_users_term(
    channel_run, tmp_path, monkeypatch, caplog
):
    @dataclass(frozen=True)
    class Dye(Term):
        fields = (Field("dye"),)

    step_with(monkeypatch, constant_velocity)
    case = cases.load(channel_run.with_name("channel.yaml")).with_terms(Dye())
    with datagen.Dataset(learn.simulate(channel_run, case, tmp_path, until=0.4)) as run:
        assert "dye" not in run.info()["fields"]
    assert caplog.text.count("is not told of the case's own terms (Dye)") == 1


def without_heat(run):
    """Turn a run into one that was trained without heat, which spares compiling a second model."""
    config = json.loads((run / "config.json").read_text())
    del config["encoding"]["further_physics"]
    config["encoding"] |= {"field_scales": [], "input_fields": []}
    config["training"] |= {"fields": [], "input_fields": []}
    (run / "config.json").write_text(json.dumps(config))
    with np.load(run / "best.npz") as stored:
        kept = {key: x for key, x in stored.items() if PREFIX not in key}
    np.savez(run / "best.npz", **kept)
    return run, kept


@pytest.mark.slow
def test_a_plain_run_is_fine_tuned_on_convection_and_then_simulates_it(tmp_path):
    options = {"steps": 1, "validation_rollouts": 1}
    case = cases.get("convection2d").with_dx(0.125)
    data = datagen.generate(case, tmp_path / "data", trajectories=3, frames=26)
    plain, kept = without_heat(learn.train(data, tmp_path / "a", model="sphnet2-1-8", **options))
    with pytest.raises(sph.SphlabError, match="never told"):
        learn.simulate(plain, case, tmp_path / "refused")
    tuned = learn.train(data, tmp_path / "tuned", init=plain, learning_rate=1e-9, **options)
    with np.load(tuned / "best.npz") as weights:
        sizes = [abs(weights[key]).max() for key in set(weights) - set(kept)]
    assert len(sizes) == 3
    assert max(sizes) < 1e-5

    folder = learn.simulate(tuned, case, tmp_path / "run", until=8 * case.frame_dt)
    with datagen.Dataset(folder) as run:
        temperature = run.field("temperature", "test", 0)
    with (folder / "series.csv").open() as file:
        means = [float(row["mean_temperature"]) for row in csv.DictReader(file)]
    fluid = (case.lattice().particle_type == 0)[case.stored()]
    np.testing.assert_allclose(temperature[:, fluid].mean(axis=1), means, rtol=1e-4)
    np.testing.assert_array_equal(temperature[-1, ~fluid], temperature[0, ~fluid])
    assert (temperature[-1] != temperature[-2])[fluid].all()
    assert 0 <= temperature.min() < temperature.max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (WARM, [0.01752, 0.008981, 0.02029]),
        (TENSE, [0.01739, 0.009259]),
        (PASTE, [0.01421, 0.01417]),
    ],
)
def test_a_frozen_run_that_knows_all_three_computes_what_it_did(keys, expected):
    usual = {"box": [SIDE, SIDE], "dx": 1, "frame_dt": 1, "speed": 1, "sound_speed": 20, "noise": 0}
    case = cases.load(usual | {"periodic": "x"} | keys)
    lattice = case.lattice()
    place = lattice.position[case.stored()]
    x, y = place.T
    fluid = np.isin(lattice.particle_type[case.stored()], (1, 2), invert=True)
    step = (
        0.1 * fluid[:, None] * np.column_stack([np.sin(K * y), np.sin(K * x) * np.sin(K * y / 2)])
    )
    fields = {"temperature": np.tile(np.sin(K * x), (6, 1))} if "heat" in keys else None
    simulator = learn.load(Path(__file__).parents[1] / "format-5" / "sphnet2-1-4")
    start = simulator.start(case, positions=place + FRAMES * step, fields=fields)
    after = simulator.step(start)
    found = [*after.box.nearest_image(after.positions[-1] - place - step).std(axis=0)]
    if fields:
        found.append(np.diff(after.fields["temperature"][-2:], axis=0).std())
    assert found == pytest.approx(expected, rel=2e-3)

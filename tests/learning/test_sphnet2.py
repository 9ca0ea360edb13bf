"""sphnet2: its known step against exact answers, its symmetries and units, and what trains it."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import cases
import datagen
import learn
import sph
from learn._inputs.flow import flow_of
from learn._inputs.flow_cloud import FlowEncoding, FlowFeatures, unit_of
from learn._inputs.graph import Padding
from learn._inputs.noise import steady_noise
from learn._inputs.windows import Window, Windows
from learn._models.kernels import ffi
from learn._models.long_wave_loss import long_wave_loss
from learn._models.networks.known_step import IMPLICITNESS, known_step
from learn._models.networks.long_range import Grid
from learn._models.networks.sphnet import Sweeps
from learn._models.networks.staggered import solve
from learn._models.registry import find_model

FRAMES = np.arange(-5, 1)[:, None, None]
SIDE = 32
K = 2 * np.pi / SIDE


def features_in(dim, longest_side=SIDE):
    ones = dict.fromkeys(("vel_mean", "vel_std", "acc_mean", "acc_std"), (1.0,) * dim)
    switches = dict.fromkeys(("force", "bounds", "magnitudes"), False)
    encoding = FlowEncoding(
        dim=dim, radius=1, frame_dt=1, longest_side=longest_side, **ones, **switches
    )
    return FlowFeatures(encoding)


def lattice(**keys):
    """Return a flow in units of dx and the frame's time, and its particles' places."""
    usual = {"box": [SIDE, SIDE], "dx": 1, "frame_dt": 1, "speed": 1, "sound_speed": 20, "noise": 0}
    case = cases.load(usual | keys)
    flow = flow_of(case)
    return flow, case.lattice().position[case.stored()] - np.array(flow.domain.origin)


def steady_cloud(flow, position, velocity):
    frames = flow.domain.box.wrap(position + FRAMES * velocity)
    return features_in(position.shape[1]).graph(Window(frames, flow))


def known_step_of(cloud):
    step = jax.jit(lambda cloud: known_step(cloud, Sweeps(cloud)))(cloud)
    return jax.tree.map(lambda x: np.asarray(x) * cloud.target_unit, step)


def along(axis, values):
    return values[:, None] * np.eye(2)[axis]


def amplitude(values, shape):
    return values @ shape / (shape @ shape)


def test_the_grid_solves_a_diffusion_problem_with_uneven_coefficients():
    rng = np.random.default_rng(0)
    capacity, right, up = rng.uniform(0.2, 1, (3, 1, 5, 7)).astype("f")
    x = rng.normal(size=(1, 5, 7)).astype("f")
    sources = capacity * x
    for axis, conductance in ((1, right), (2, up)):
        flux = conductance * (x - np.roll(x, -1, axis))
        sources += flux - np.roll(flux, 1, axis)
    np.testing.assert_allclose(solve(capacity, [right, up], sources, 30, 0.04), x, atol=1e-3)


@pytest.mark.parametrize("cells", [(9, 21), (1, 3), (5, 3, 7)])
@pytest.mark.parametrize("iterations", [8, 41])
def test_the_compiled_iterations_are_those_in_jax(cells, iterations):
    rng = np.random.default_rng(0)
    capacity, sources = rng.uniform(0.01, 1, (2, 3, *cells)).astype(np.float32)
    conductances = list(rng.uniform(0, 2, (len(cells), *cells)).astype(np.float32))
    found = solve(capacity, conductances, sources, iterations)
    with ffi.loops_allowed(False):
        expected = solve(capacity, conductances, sources, iterations)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("viscosity", [0.5, 30])
def test_the_known_step_lets_a_shear_wave_decay(viscosity):
    flow, position = lattice(periodic=True, viscosity=viscosity)
    wave = np.sin(K * position[:, 1])
    step = known_step_of(steady_cloud(flow, position, along(0, 0.05 * wave)))
    rate = viscosity * K**2
    exact = -0.05 * rate / (1 + IMPLICITNESS * rate)
    assert amplitude(step.acceleration[:, 0], wave) == pytest.approx(exact, rel=0.08)
    assert np.abs(step.acceleration[:, 1]).max() < 0.01 * abs(exact)


def test_the_known_step_stops_a_compression_but_for_what_sound_takes():
    flow, position = lattice(periodic=True, viscosity=0)
    wave = np.sin(K * position[:, 0])
    step = known_step_of(steady_cloud(flow, position, along(0, 0.01 * wave)))
    exact = -0.01 / (1 + (20 * K) ** -2)
    assert amplitude(step.acceleration[:, 0], wave) == pytest.approx(exact, rel=0.08)


def test_the_known_step_leaves_poiseuille_flow_as_it_is():
    flow, position = lattice(periodic=["x"], viscosity=2, force=[1e-3, 0])
    y = position[:, 1] + flow.domain.origin[1]
    fluid = flow.particle_type == 0
    speed = fluid * 1e-3 / 4 * y * (SIDE - y)
    step = known_step_of(steady_cloud(flow, position, along(0, speed)))
    assert abs(step.acceleration[fluid, 0].mean()) < 0.08 * 1e-3
    at_rest = known_step_of(steady_cloud(flow, position, 0 * position))
    assert at_rest.acceleration[np.abs(y - SIDE / 2) < 8, 0] == pytest.approx(1e-3, rel=0.03)


@pytest.mark.parametrize(("level", "height"), [(20, SIDE), (21, SIDE), (90, 96)])
def test_the_known_step_holds_still_water_with_its_pressure(level, height):
    pool = {"box": [SIDE, height], "fluid": [{"where": f"y < {level}"}]}
    flow, position = lattice(periodic=["x"], viscosity=0.1, force=[0, -0.02], **pool)
    fluid = flow.particle_type == 0
    step = known_step_of(steady_cloud(flow, position, 0 * position))
    depth = level - (position[fluid, 1] + flow.domain.origin[1])
    assert np.abs(step.acceleration[fluid]).max() < 0.02 * 0.02
    assert np.abs(step.pressure[fluid] - 0.02 * depth).max() < 0.02 * 1


def test_artificial_viscosity_gives_the_known_step_no_friction_at_walls():
    def braking(**keys):
        flow, position = lattice(periodic=["x"], **keys)
        fluid = flow.particle_type == 0
        step = known_step_of(steady_cloud(flow, position, along(0, 1.0 * fluid)))
        return -step.acceleration[fluid, 0].mean()

    thick = braking(viscosity=0.25)
    assert 0 < braking(viscosity=1e-4, artificial_viscosity=0.1) < 0.02 * thick


def test_the_known_step_takes_no_energy_from_a_vortex():
    flow, position = lattice(periodic=True, viscosity=0, sound_speed=1000)
    x, y = K * position.T
    velocity = 2 * np.column_stack([-np.cos(x) * np.sin(y), np.sin(x) * np.cos(y)])
    pressure_force = 2 * K * np.column_stack([-np.sin(2 * x), -np.sin(2 * y)])
    frames = flow.domain.box.wrap(position + FRAMES * velocity + FRAMES**2 * pressure_force / 2)
    cloud = features_in(2).graph(Window(frames, flow))
    before = np.square(cloud.step).sum()
    after = np.square(cloud.step + known_step_of(cloud).acceleration).sum()
    assert after == pytest.approx(before, rel=0.015)  # forces half a frame ahead take 7 %


def test_the_known_step_relieves_a_crowd():
    flow, position = lattice(periodic=True, viscosity=0)
    wave = np.sin(K * position[:, 0])
    for squeeze, least, most in ((0.02, -1e-4, 1e-4), (0.15, 0.02, 0.3)):
        crowded = position - along(0, squeeze / K * wave)
        step = known_step_of(steady_cloud(flow, crowded, 0 * position))
        assert least < amplitude(step.acceleration[:, 0], wave) < most


@pytest.fixture(scope="module")
def window(channel_data):
    with datagen.Dataset(channel_data) as dataset:
        return Windows(dataset, "train", 7, 1)[0]


def in_other_units(window, length, time, mass):
    flow = window.flow
    domain = flow.domain
    physics = flow.physics
    force = sph.BodyForce(tuple(np.multiply(domain.body_force.acceleration, length / time**2)))
    domain = replace(
        domain,
        box=sph.Box(tuple(np.multiply(domain.box.size, length)), domain.box.periodic),
        origin=tuple(np.multiply(domain.origin, length)),
        dx=domain.dx * length,
        solver_dt=domain.solver_dt * time,
        body_force=force,
    )
    physics = replace(
        physics,
        viscosity=physics.viscosity * length**2 / time,
        density=physics.density * mass / length**3,
        sound_speed=physics.sound_speed * length / time,
    )
    flow = replace(flow, domain=domain, physics=physics)
    return Window(window.positions.astype(float) * length, flow)


def test_the_inputs_and_the_target_have_no_unit(window):
    features = features_in(2)
    here, there = in_other_units(window, 1, 1, 1), in_other_units(window, 2**20, 2**-9, 7)
    clouds = (jax.tree.leaves(features.graph(x.inputs)) for x in (here, there))
    for a, b in zip(*clouds, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(features.target(here), features.target(there), atol=1e-5)
    back = features.integrate(there.inputs, features.target(there)).position
    gap = there.domain.box.nearest_image(back - there.positions[-1])
    assert np.abs(gap).max() < 1e-6 * there.domain.dx


def test_mirrors_order_and_padding_change_nothing_but_the_physics_does():
    flow, position = lattice(box=[12, 12], periodic=True, viscosity=1)
    rng = np.random.default_rng(0)
    history = position + rng.normal(0, 0.03, (6, *position.shape)).cumsum(axis=0)
    features = features_in(2, longest_side=12)
    network = find_model("sphnet2-1-4").network
    shapes = jax.eval_shape(network.init, jax.random.key(0), features.graph(Window(history, flow)))
    weights = jax.tree.map(lambda x: rng.normal(0, 0.3, x.shape).astype("f"), shapes)
    apply = jax.jit(network.apply)

    def predict(history, nodes=144, **changes):
        changed = replace(flow, physics=replace(flow.physics, **changes))
        cloud = features.graph(Window(flow.domain.box.wrap(history), changed))
        return np.asarray(apply(weights, Padding(nodes, 5000).pad(cloud)))[:144]

    expected = predict(history)
    size = np.abs(expected).max()
    order = rng.permutation(144)
    turn = np.array([[0, -1], [-1, 0]])
    for found in (
        predict(history @ turn) @ turn,
        predict(history * (-1, 1)) * (-1, 1),
        predict(history[:, order])[np.argsort(order)],
        predict(history, nodes=147),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-3 * size)
    for changes in ({"viscosity": 3 * flow.physics.viscosity}, {"sound_speed": 5.0}):
        assert np.abs(predict(history, **changes) - expected).max() > 0.02 * size


def test_only_sound_that_is_longer_than_any_seen_is_left_to_the_known_step():
    flow, position = lattice(periodic=True, viscosity=1)
    cloud = steady_cloud(flow, position, 0 * position)
    x = position[:, 0]

    def share(longest_side, axis, waves):
        wave = np.sin(waves * K * x).astype("f")
        unseen = Grid(cloud, 2 * np.pi / longest_side).unseen_sound(along(axis, wave).astype("f"))
        return amplitude(np.asarray(unseen)[:, axis], wave)

    assert share(SIDE / 2, 0, 1) == pytest.approx(1, abs=0.05)
    others = share(SIDE, 0, 1), share(SIDE / 2, 1, 1), share(SIDE / 2, 0, 2)
    assert others == pytest.approx([0, 0, 0], abs=1e-3)


def test_a_shared_error_costs_more_than_a_scattered_one():
    flow, position = lattice(periodic=True, viscosity=1)
    cloud = steady_cloud(flow, position, 0 * position)
    scattered = np.random.default_rng(0).choice([-0.1, 0.1], position.shape)
    losses = [long_wave_loss(x, 0 * x, cloud) for x in (scattered, np.abs(scattered))]
    assert losses[1] > 30 * losses[0] > 0


@pytest.mark.parametrize(("has_surface", "kept"), [(False, 0), (True, 0.9)])
def test_the_noise_follows_the_unit_spares_walls_and_hides_the_shift(has_surface, kept, window):
    physics = replace(window.flow.physics, free_surface=has_surface)
    window = Window(window.positions.astype(float), replace(window.flow, physics=physics))
    rng = np.random.default_rng(0)
    noise = np.array([steady_noise(window, 0.1, rng).positions for _ in range(200)])
    noise = (noise - window.positions) / (0.1 * unit_of(window.inputs) * window.domain.dx)
    assert not noise[:, :, window.particle_type != 0].any()
    np.testing.assert_allclose(noise[:, 6], kept * noise[:, 5], atol=1e-6)
    shift, last_step = noise[:, 5].ravel(), (noise[:, 5] - noise[:, 4]).ravel()
    assert 1 < min(last_step.std(), shift.std()) < 20
    sizes = np.linalg.norm(noise[:, 5, window.particle_type == 0], axis=2)
    assert np.median(sizes.max(axis=1) / np.median(sizes, axis=1)) > 5  # in the patches
    assert abs(np.corrcoef(shift, last_step)[0, 1]) < 0.15


def test_the_noise_makes_the_mean_of_the_past_accelerations_unreliable(window):
    rng = np.random.default_rng(0)
    fluid = window.particle_type == 0
    noise = np.array([steady_noise(window, 0.1, rng).positions for _ in range(200)])
    means = (noise - window.positions)[:, :6, fluid].mean(axis=2)
    accelerations = np.diff(means, 2, axis=1) / (0.1 * unit_of(window.inputs) * window.domain.dx)
    assert accelerations.mean(axis=1).std() > 1.5


def test_a_flow_of_another_dimension_or_without_physics_is_refused(window):
    with pytest.raises(sph.SphlabError, match=r"trained in 3D, and .* is 2D"):
        features_in(3).require_fit(window.flow)
    with pytest.raises(sph.SphlabError, match="--viscosity and --density"):
        features_in(2).require_fit(replace(window.flow, physics=None))


@pytest.mark.parametrize("switch", ["magnitudes", "subtract_force"])
def test_switches_that_would_do_nothing_are_refused(switch, channel_data, tmp_path):
    with pytest.raises(sph.SphlabError, match="would change nothing in sphnet2"):
        learn.train(channel_data, tmp_path, model="sphnet2", **{switch: True})


def shear_wave(side, dx, viscosity):
    return {
        "box": [side, side],
        "periodic": True,
        "dx": dx,
        "density": 1000,
        "viscosity": viscosity,
        "velocity": [f"0.01 * sin(2 * pi * y / {side})", 0],
        "frame_dt": 40 * dx,
    }


@pytest.mark.slow
def test_a_short_training_serves_another_viscosity_dx_and_box(tmp_path):
    drawn = {"parameters": {"mu": [0.004, 0.04]}, "trajectories": 12, "frames": 26}
    data = datagen.generate(cases.load(shear_wave(0.016, 1e-3, "mu") | drawn), tmp_path / "data")
    simulator = learn.load(learn.train(data, tmp_path / "run", model="sphnet2-1-8", steps=200))
    for side, dx, viscosity in ((0.016, 1e-3, 0.01), (0.012, 5e-4, 0.008)):
        frames = simulator.rollout(cases.load(shear_wave(side, dx, viscosity)), steps=15)
        k = 2 * np.pi / side
        found = amplitude(frames.velocities[-2, :, 0], np.sin(k * frames.positions[-2, :, 1]))
        exact = 0.01 * np.exp(-viscosity / 1000 * k**2 * frames.times[-2])
        assert found == pytest.approx(exact, rel=0.1)

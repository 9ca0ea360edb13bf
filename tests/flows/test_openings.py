"""Case files with open sides: exact flows, what a run keeps, and what is refused."""

import pickle
import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import cases
import sph
from sph import ParticleType, SphlabError

CHANNEL = {
    "box": [2, 1],
    "dx": 1 / 12,
    "viscosity": 0.05,
    "walls": {"left": {"inflow": ["6 * y * (1 - y)", 0]}, "right": "outflow"},
}
WATER = {"density": 1000, "viscosity": 1e-3}
TANK = {"box": [0.6, 0.5], "dx": 0.025, "force": [0, -9.81], **WATER}


def block(low, high):
    return {"box": {"from": low, "to": high}}


def states(keys, end, count=1):
    """Return a case, its series, and its states at the start and at even times until the end."""
    case = cases.load({"duration": end} | keys)
    solver = sph.Solver(case.scheme(), engine="cpu", precision=case.precision, threads=1)
    found = [case.start(0, solver)]
    for _ in range(count):
        found.append(case.advance(found[-1], round(end / count / case.dt), solver))
    return case, cases.Series(case, solver.scheme), found


def inside(state):
    return state.particle_type == ParticleType.FLUID


def mean_of(series, found, column):
    return np.mean([series.row(state)[column] for state in found])


def test_a_channel_keeps_poiseuilles_flow_and_its_mass_from_the_start():
    probes = {"p": {"pressure": [0.5, 0.5]}, "u": {"velocity": [2, 0.5]}}
    _, series, found = states(CHANNEL | {"probes": probes}, 40, 40)
    for part in (found[:10], found[-10:]):
        assert mean_of(series, part, "p") == pytest.approx(12 * 0.05 * 1.5, rel=0.05)
        assert mean_of(series, part, "u_x") == pytest.approx(1.5, rel=0.02)
        assert np.mean([inside(x).sum() for x in part]) == pytest.approx(288, rel=0.005)
    first, last = found[0], found[-1]
    assert last.position.shape == first.position.shape
    assert last.generation.sum() == pytest.approx(40 * 144, rel=0.01)  # one for each that entered
    x = last.position[:, 0]
    assert ((x[inside(last)] >= 0) & (x[inside(last)] <= 2)).all()
    assert (np.abs(x[last.particle_type == ParticleType.BUFFER] - 1) > 1).all()
    assert not sph.pressure(series._meter._scheme, last)[last.particle_type == -1].any()


def test_a_row_and_its_generation_follow_one_particle():
    case, _, found = states(CHANNEL, 3, 30)
    for before, after in pairwise(found):
        same = (before.generation == after.generation) & (after.particle_type != -1)
        assert (before.particle_type[same] != -1).all()
        assert np.abs(after.position - before.position)[same].max() < 1.6 * 0.1
        new = after.generation > before.generation
        assert new.any()
        assert (after.position[new, 0] < -2 * case.dx).all()


@pytest.mark.parametrize("level", [0, 101325])
def test_two_pressures_start_a_flow_as_a_force_would(level):
    """The level of the pressure changes neither the flow nor the sound speed."""
    walls = {"left": {"pressure": level + 0.2}, "right": {"pressure": level}}
    keys = {"box": [2e-3, 1e-3], "dx": 1e-3 / 16, "walls": walls, **WATER}
    case, series, found = states(keys | {"probes": {"p": {"pressure": [1e-3, 5e-4]}}}, 0.8, 8)
    assert case.sound_speed < 0.3
    n = np.arange(1, 99, 2)
    for state in found[1:]:
        exact = 0.8 / np.pi**4 * ((1 - np.exp(-((n * np.pi) ** 2) * state.time)) / n**4).sum()
        assert series.row(state)["mean_velocity_x"] == pytest.approx(exact, rel=0.025)
    assert mean_of(series, found[4:], "p") - level == pytest.approx(0.1, rel=0.05)


def test_gravity_draws_a_flow_through_an_upright_slit():
    walls = {"top": "outflow", "bottom": "outflow"}
    keys = {"box": [1, 2], "dx": 1 / 16, "force": [0, -0.6], "walls": walls}
    _, series, (_, last) = states(CHANNEL | keys, 10)
    assert series.row(last)["mean_velocity_y"] == pytest.approx(-0.6 / (12 * 0.05), rel=0.03)


def test_an_inflow_that_changes_and_reverses_is_followed():
    walls = {"all": "free-slip", "left": {"inflow": ["sin(2 * t)", 0]}, "right": "outflow"}
    probes = {"p": {"pressure": [0.5, 0.5]}}
    _, series, found = states(CHANNEL | {"walls": walls, "probes": probes}, 6, 24)
    t, u, p = np.transpose(
        [[series.row(x)[key] for key in ("time", "mean_velocity_x", "p")] for x in found[4:]]
    )
    np.testing.assert_allclose(u, np.sin(2 * t), atol=0.03)
    assert np.sqrt(np.mean((p - 1.5 * 2 * np.cos(2 * t)) ** 2)) < 0.1 * 3


def test_a_sound_pulse_leaves_through_the_outlet():
    """With a wall there, all of it would come back."""
    walls = {"all": "free-slip", "left": {"inflow": [0.1, 0]}, "right": "outflow"}
    keys = {"box": [8, 0.4], "dx": 0.05, "viscosity": 0, "sound_speed": 10, "noise": 0}
    case = cases.load(keys | {"walls": walls})
    solver = sph.Solver(case.scheme(), engine="cpu")
    calm = solver.advance(case.start(0, solver), 200)
    bump = 0.03 * np.exp(-(((calm.position[:, 0] - 6) / 0.5) ** 2)) * inside(calm)
    velocity = calm.velocity + np.outer(bump, (1, 0))
    pulse = replace(calm, density=calm.density * (1 + bump / 10), velocity=velocity)

    def sections(state):
        after = solver.advance(state, round(0.5 / case.dt))
        x = after.position[inside(after), 0]
        pressure = sph.pressure(solver.scheme, after)[inside(after)]
        return np.histogram(x, 32, weights=pressure)[0] / np.histogram(x, 32)[0]

    assert np.abs(sections(pulse) - sections(calm)).max() < 0.1 * 10 * 0.03


def test_an_outlet_bears_the_backflow_of_a_wake():
    walls = {"all": "free-slip", "left": {"inflow": [1, 0]}, "right": "outflow"}
    keys = {"box": [4, 3], "dx": 0.1, "viscosity": 0.002, "walls": walls}
    _, _, found = states(keys | {"obstacles": [block([2.4, 1.1], [2.9, 2.1])]}, 16, 8)
    backflow = [x.velocity[inside(x) & (x.position[:, 0] > 3.9), 0].min() for x in found]
    assert -1.5 < min(backflow) < -0.2
    assert inside(found[-1]).sum() == pytest.approx(inside(found[0]).sum(), rel=0.015)


def test_a_stream_with_a_free_surface_passes_at_its_depth():
    walls = {"all": "free-slip", "left": {"inflow": [0.5, 0]}, "right": "outflow", "top": "open"}
    keys = {"box": [1, 0.5], "fluid": [block([0, 0], [1, 0.3])], "walls": walls}
    _, series, found = states(TANK | keys | {"probes": {"h": {"height": [0.7]}}}, 4, 4)
    for row in map(series.row, found):
        assert row["h"] == pytest.approx(0.3, abs=0.3 * TANK["dx"])
        assert row["mean_velocity_x"] == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize(
    ("drawn", "depth"),
    [
        (TANK | {"fluid": [{"where": "y < 0.16"}]}, 0.16),
        (TANK | {"fluid": [{"where": "y < 0.165"}]}, 0.165),
        ({"box": [0.6, 0.25], "dx": 0.025, "obstacles": [{"where": "y < 0.09"}]}, 0.16),
    ],
)
def test_an_inlet_that_a_surface_cuts_delivers_the_drawn_discharge(drawn, depth):
    walls = {"all": "free-slip", "left": {"inflow": [0.5, 0]}, "right": "outflow"}
    case, _, found = states(drawn | WATER | {"walls": walls}, 3, 12)
    entered = set()
    for state in found[1:]:
        rows = np.flatnonzero(inside(state))
        entered |= {*zip(rows, state.generation[rows], strict=True)}
    entered -= {(row, 0) for row in np.flatnonzero(inside(found[0]))}
    assert len(entered) * case.dx**2 == pytest.approx(0.5 * depth * 3, rel=0.015)


def test_the_lanes_of_a_round_pipe_have_its_area():
    keys = {"box": [1, 1, 1], "dx": 0.1, "viscosity": 0.05}
    keys["obstacles"] = [{"where": "(y - 0.5)^2 + (z - 0.5)^2 > 0.37^2"}]
    case = cases.load(keys | {"walls": {"left": {"inflow": [1, 0, 0]}, "right": "outflow"}})
    inlet = case.scheme().openings[0]
    assert sum(inlet.areas) == pytest.approx(np.pi * 3.7**2, rel=0.005)
    assert min(inlet.areas) > 0.7 and max(inlet.areas) < 1.4
    with pytest.raises(SphlabError, match="positive numbers, one for each lane"):
        replace(inlet, areas=[1, 1])


@pytest.mark.parametrize(("height", "change"), [(0.1, None), (0.11, "-9."), (0.115, "+8.")])
def test_a_hole_that_is_rounded_to_whole_cells_gets_a_note(height, change):
    tap = {"left": {"inflow": [0.5, 0], "where": f"y < {height}"}}
    notes = cases.load(TANK | {"fluid": "none", "walls": tap}).notes()
    found = [x.split("its discharge by ")[1][:3] for x in notes if "opening in the left" in x]
    assert found == ([change] if change else [])


def test_a_long_wave_leaves_through_an_outflow():
    hump = "0.03 * exp(-((x - 2) / 0.5)^2)"
    water = {"where": f"y < 0.2 + {hump}", "velocity": [f"7 * {hump}", 0]}
    energies = []
    for right in ("outflow", "free-slip"):
        walls = {"all": "free-slip", "right": right}
        keys = {"box": [4, 0.3], "fluid": [water], "walls": walls}
        _, series, (_, last) = states(TANK | keys, 2.5)
        energies.append(series.row(last)["kinetic_energy"])
    assert energies[0] < 0.05 * energies[1]


def test_a_tap_fills_an_empty_tank_at_its_rate_until_there_is_no_room():
    tap = {"left": {"inflow": [0.5, 0], "where": "y < 0.1"}}
    keys = TANK | {"box": [0.3, 0.2], "fluid": "none", "walls": tap}
    case, _, (first, last) = states(keys, 0.8)
    volume = (inside(last).sum() - inside(first).sum()) * case.dx**2
    assert volume == pytest.approx(0.5 * 0.1 * 0.8, rel=0.05)
    with pytest.raises(sph.BlowUpError, match="has filled the box, and has no way out"):
        case.advance(last, round(1 / case.dt))


@pytest.mark.parametrize("inflow", [[1, 0], [1, 1]])
def test_a_free_jet_keeps_the_velocity_of_its_inflow(inflow):
    left = {"inflow": inflow, "where": "abs(y - 0.1) < 0.05"}
    walls = {"left": left, "right": "open", "top": "open"}
    keys = {"box": [0.2, 0.4], "dx": 0.01, "fluid": "none", "walls": walls}
    _, _, (_, end) = states(WATER | keys, 0.4)
    jet = end.velocity[inside(end) & (end.position[:, 0] > 0.05)]
    assert len(jet) == pytest.approx(150, rel=0.06)
    np.testing.assert_allclose(jet.mean(axis=0), inflow, atol=0.05)
    assert jet.std(axis=0).max() < 0.05


def test_an_oblique_jet_is_the_same_on_both_engines():
    left = {"inflow": ["1 + t", "0.5 + t"], "where": "abs(y - 0.1) < 0.03"}
    keys = {"box": [0.1, 0.2], "dx": 0.01, "fluid": "none", "duration": 0.1}
    case = cases.load(WATER | keys | {"walls": {"left": left, "right": "open"}})
    start = case.start()
    ours, theirs = (
        sph.Solver(case.scheme(), engine=engine, precision=64).advance(start, 100)
        for engine in ("cpu", "jax")
    )
    np.testing.assert_allclose(ours.position, theirs.position, atol=1e-9)
    assert np.abs(ours.position - start.position)[inside(start), 1].max() > 0.5 * case.dx


def test_a_jet_from_a_hole_contracts():
    """Kirchhoff's coefficient for a slit with sharp edges is pi / (pi + 2)."""
    hole = {"open": True, "where": "abs(y - 0.14) < 0.04"}
    keys = {"box": [0.5, 0.5], "dx": 0.01, "fluid": [{"where": "y < 0.45"}]}
    _, _, (_, first, last) = states(TANK | keys | {"walls": {"right": hole}}, 0.6, 2)
    before, after = (inside(x).sum() * 0.01**2 / 0.5 for x in (first, last))
    sinking = (before - after) / (last.time - first.time)
    speed = np.sqrt(2 * 9.81 * ((before + after) / 2 - 0.14) + sinking**2)
    assert sinking * 0.5 / (0.08 * speed) == pytest.approx(np.pi / (np.pi + 2), rel=0.12)


def test_what_is_thrown_out_of_an_open_top_is_gone():
    fluid = [block([0, 0], [0.6, 0.1]), block([0.2, 0.3], [0.3, 0.4]) | {"velocity": [0, 3]}]
    _, series, (first, last) = states(TANK | {"fluid": fluid, "walls": {"top": "open"}}, 0.2)
    assert (inside(first).sum(), inside(last).sum()) == (96 + 16, 96)
    assert series.row(last)["kinetic_energy"] < 1e-3 * series.row(first)["kinetic_energy"]


def test_a_run_goes_on_after_all_fluid_has_left():
    keys = {"fluid": [block([0.2, 0.1], [0.4, 0.2])], "walls": {"bottom": "open"}}
    _, series, found = states(TANK | keys | {"probes": {"p": {"pressure": [0.3, 0]}}}, 0.6, 2)
    assert not inside(found[1]).any()
    assert set(series.row(found[2]).values()) == {0, found[2].time}


def test_two_phases_enter_in_their_layers_under_gravity():
    fluid = [{}, {"where": "y < 0.5", "density": 2, "viscosity": 0.1}]
    keys = {"fluid": fluid, "force": [0, -2], "probes": {"p": {"pressure": [2, 0]}}}
    _, series, (_, last) = states(CHANNEL | keys, 4)
    assert last.generation[inside(last)].mean() > 1
    assert np.mean((last.phase == (last.position[:, 1] < 0.5))[inside(last)]) > 0.93
    assert series.row(last)["p"] == pytest.approx(2 * (0.5 + 2 * 0.5), rel=0.06)


@pytest.mark.slow
def test_a_round_pipe_has_hagens_pressure_drop():
    pipe = {"where": "y^2 + z^2 < 0.5^2"}
    walls = {"left": {"inflow": ["2 * (1 - 4 * (y^2 + z^2))", 0, 0]}, "right": "outflow"}
    box = {"from": [0, -0.5, -0.5], "to": [1.5, 0.5, 0.5]}
    keys = {"box": box, "dx": 1 / 14, "viscosity": 0.1, "container": pipe, "walls": walls}
    _, series, found = states(keys | {"probes": {"p": {"pressure": [0.25, 0, 0]}}}, 3, 12)
    assert mean_of(series, found[6:], "p") == pytest.approx(32 * 0.1 * 1.25, rel=0.06)
    assert inside(found[-1]).sum() == pytest.approx(inside(found[0]).sum(), rel=0.01)


@pytest.mark.slow
def test_an_open_top_sways_with_its_tank():
    walls = {"all": {"displacement": ["0.02 * (1 - cos(6 * t))", 0]}}
    keys = TANK | {"fluid": [block([0, 0], [0.6, 0.2])]}
    energies = []
    for own in (walls, walls | {"top": "open"}):
        _, series, (_, last) = states(keys | {"walls": own}, 0.7)
        energies.append(series.row(last)["kinetic_energy"])
    assert energies[1] == pytest.approx(energies[0], rel=0.02)


def test_a_solid_that_drifts_out_stops_the_run():
    ball = {"circle": {"centre": [1.3, 0.5], "radius": 0.2}, "velocity": [1, 0]}
    with pytest.raises(SphlabError, match="a solid has left through the right side"):
        states(CHANNEL | {"obstacles": [ball]}, 1)


def test_a_case_is_told_from_one_with_another_inflow_and_can_be_pickled():
    case = cases.load(CHANNEL)
    other = CHANNEL["walls"] | {"left": {"inflow": ["6 * y * (1 - y)", 1e-3]}}
    assert case.record() != cases.load(CHANNEL | {"walls": other}).record()
    case.lattice()
    assert pickle.loads(pickle.dumps(case)).scheme() == case.scheme()
    assert len(case.with_dx(1 / 16).scheme().openings[0].lanes) == 16


INLET = {"left": {"inflow": [1, 0]}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"walls": INLET}, "the inflow on the left has no way out"),
        ({"walls": INLET | {"right": {"inflow": [1, 0]}}}, "no way out"),
        ({"obstacles": [block([1, 0], [1.3, 1])]}, "no way out"),
        ({"walls": {"left": "inflow"}}, "needs its velocity"),
        ({"walls": {"left": {"inflow": [1]}}}, "a list of 2 values"),
        ({"walls": {"left": {"inflow": [1, 0], "pressure": 1}}}, "both `inflow` and `pressure`"),
        ({"walls": {"left": {"where": "y < 1"}}}, "which part of a side is open"),
        ({"walls": {"left": {"open": True, "velocity": [0, 1]}}}, "has no `velocity`"),
        ({"walls": INLET | {"right": {"outflow": True, "where": "y > 2"}}}, "no part of the right"),
        ({"periodic": ["x"]}, "x is periodic"),
        ({"recipe": "transport"}, "needs the recipe accurate"),
        ({"fluid": "none", "walls": {"top": "open"}}, "nothing enters"),
    ],
)
def test_a_fault_is_refused_when_the_file_is_read(keys, words):
    with pytest.raises(SphlabError, match=words):
        cases.load(CHANNEL | keys)


def test_the_examples_of_the_manual_run(tmp_path, capsys):
    page = (Path(__file__).parents[2] / "docs" / "openings.md").read_text("utf-8")
    (keys,), (code,) = (
        re.findall(f"```{x}\n(.*?)```", page, re.DOTALL) for x in ("yaml", "python")
    )
    (tmp_path / "slit.yaml").write_text(keys)
    inlet, _ = cases.load(tmp_path / "slit.yaml").scheme().openings
    assert inlet.velocity_at(inlet.points, 0)[:, 0].mean() == pytest.approx(0.02, rel=0.01)
    exec(code, {})
    assert capsys.readouterr().out == "1.0\n"

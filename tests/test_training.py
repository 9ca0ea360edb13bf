"""Training, run folders and evaluation."""

import csv
import os
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from support import digests

import cases
import datagen
import learn
import sph
from learn._budget import Budget
from learn._rollout import constant_velocity, rollout
from learn._windows import Window

SMALL = {"model": "gns-1-8", "steps": 3}


@pytest.fixture(scope="module")
def run(small_dataset, tmp_path_factory):
    return learn.train(small_dataset, tmp_path_factory.mktemp("run"), **SMALL)


def history(run):
    with (run / "history.csv").open() as file:
        return list(csv.DictReader(file))


def test_training_beats_the_baseline_and_keeps_the_best_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("learn._train.VALIDATE_EVERY", 200)
    data = datagen.generate(
        cases.get("tgv2d").with_dx(0.05), tmp_path / "data", trajectories=8, frames=26
    )
    run = learn.train(data, tmp_path / "run", model="gns-2-32", steps=1000, learning_rate=2e-3)
    result = learn.evaluate(run, split="valid")
    assert result["mse20"] < result["baseline"]["mse20"] / 3
    error, step = min(
        (float(r["valid_mse"]), int(r["step"])) for r in history(run) if r["valid_mse"]
    )
    assert (result["mse20"], result["step"]) == (pytest.approx(error, rel=1e-3), step)


def test_the_same_seed_gives_the_same_weights(run, small_dataset, tmp_path):
    assert (
        digests(learn.train(small_dataset, tmp_path, **SMALL))["best.npz"]
        == digests(run)["best.npz"]
    )


@pytest.mark.parametrize(
    "option",
    [
        {"seed": 1},
        {"noise": 0},
        {"learning_rate": 1e-2},
        {"magnitudes": True},
        {"steps": 4},
        {"model": "gns-2-8"},
    ],
    ids=str,
)
def test_each_option_changes_the_result(option, run, small_dataset, tmp_path):
    other = learn.train(small_dataset, tmp_path, **SMALL | option)
    assert learn.evaluate(other)["mse20"] != learn.evaluate(run)["mse20"]


def test_the_learning_rate_follows_the_paper_or_fills_the_minutes():
    rates = [Budget(500_000, None).learning_rate(5e-4, n) for n in (0, 100_000, 400_000)]
    assert rates == pytest.approx([5e-4, 5e-5, 1e-6])
    budget = Budget(None, 1000.0)
    assert budget.learning_rate(5e-4, 0) == pytest.approx(5e-4, rel=1e-3)
    budget.began -= 60_000
    assert (budget.spent(7), budget.learning_rate(5e-4, 7)) == (1, pytest.approx(1e-6))


def test_a_budget_in_minutes_ends_with_a_validated_checkpoint(small_dataset, tmp_path):
    run = learn.train(small_dataset, tmp_path, model="gns-1-8", minutes=0.001)
    assert history(run)[-1]["valid_mse"] and (run / "best.npz").exists()


def test_metrics_follow_the_protocol(run, small_dataset):
    """Windows of 6 + 7 frames without overlap; the mean over steps, particles and axes."""
    with h5py.File(small_dataset / "test.h5") as file:
        windows = file["00000/position"][:].astype(float).reshape(2, 13, 100, 2)
    steps = np.arange(1, 8)[:, None, None]
    error = np.array([w[5] + steps * (w[5] - w[4]) - w[6:] for w in windows])
    error = (error - error.round()) ** 2
    result = learn.evaluate(run, horizon=7)
    assert result["rollouts"] == 2
    assert result["baseline"] == pytest.approx({"mse5": error[:, :5].mean(), "mse7": error.mean()})
    for option in ({"rollouts": 1}, {"split": "valid"}):
        assert learn.evaluate(run, horizon=7, **option)["mse7"] != result["mse7"]


def test_walls_follow_their_record_in_a_rollout():
    window = Window(np.random.default_rng(0).random((9, 2, 2)), np.array([0, 2]))
    prediction = rollout(constant_velocity(sph.Box((1, 1))), window)
    np.testing.assert_array_equal(prediction[:, 1], window.positions[6:, 1])
    assert not np.allclose(prediction[:, 0], window.positions[6:, 0])


def test_a_bare_train_generates_a_quick_dataset_and_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    quick = cases.Sampling(trajectories=3, frames=8)
    tiny = replace(cases.get("tgv2d").with_dx(0.1), quick_sampling=quick)
    monkeypatch.setitem(cases._registry._CASES, "tgv2d", tiny)
    caplog.set_level("INFO", "sphlab")
    runs = [learn.train(**SMALL).name for _ in range(2)]
    assert caplog.text.count("a quick one is generated") == 1
    assert runs == ["tgv2d-gns-1-8", "tgv2d-gns-1-8-2"]


def test_a_run_is_never_overwritten(run, small_dataset):
    with pytest.raises(sph.SphlabError, match="already holds a run"):
        learn.train(small_dataset, run, **SMALL)


def test_a_loss_that_is_not_finite_stops_the_run(small_dataset, tmp_path):
    with pytest.raises(sph.SphlabError, match=r"not finite at step \d"):
        learn.train(small_dataset, tmp_path, **SMALL | {"learning_rate": 1e30})


def test_an_interrupted_run_keeps_its_latest_weights(small_dataset, tmp_path):
    def interrupt(spent):
        if spent >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        learn.train(small_dataset, tmp_path, model="gns-1-8", steps=10, progress=interrupt)
    assert learn.evaluate(tmp_path)["step"] == 5


def test_damaged_or_pickled_weights_are_refused(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    with np.load(run / "best.npz") as archive:
        np.savez(copy / "best.npz", **{name: x.astype(object) for name, x in archive.items()})
    with pytest.raises(sph.SphlabError, match="damaged"):
        learn.evaluate(copy)
    os.truncate(copy / "best.npz", 500)
    with pytest.raises(sph.SphlabError, match="damaged"):
        learn.evaluate(copy)


def test_a_horizon_beyond_the_data_names_the_longest_one(run):
    with pytest.raises(sph.SphlabError, match="--horizon 20"):
        learn.evaluate(run, horizon=50)

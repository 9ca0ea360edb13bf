"""The corpus of random flows: its case files, its folder, and what reads that."""

import json

import pytest
from distributed import LocalCluster
from support import assert_one_error, digests, run
from test_cluster import IN_PROCESS

import cases
import datagen
import sph
from datagen._corpus import generate
from datagen._corpus.flows import KINDS, flow_of
from datagen.internal import datasets_in


@pytest.fixture
def short(monkeypatch):
    """Let each flow have only a few frames."""

    def shortened(number, seed, scale):
        flow = flow_of(number, seed, scale)
        return flow._replace(keys=flow.keys | {"frames": 3, "trajectories": 3})

    monkeypatch.setattr(generate, "flow_of", shortened)


def test_a_flow_depends_only_on_its_number_and_the_seed():
    assert flow_of(1, seed=3) == flow_of(1, seed=3)
    assert flow_of(1, seed=3).keys != flow_of(1, seed=4).keys
    assert flow_of(1, seed=3).keys != flow_of(1 + len(KINDS), seed=3).keys


def test_a_scale_lengthens_the_box_of_each_kind(tmp_path):
    for number in (0, 1, 16):
        usual, large = (cases.load(flow_of(number, 0, n).keys).scheme().box for n in (1, 2))
        assert large.size == pytest.approx([2 * side for side in usual.size], abs=2)
    with pytest.raises(sph.SphlabError, match="scale"):
        datagen.generate_corpus(tmp_path, scale=0)


def test_one_round_has_each_kind_of_physics():
    schemes = [cases.load(flow_of(n, seed=1).keys).scheme() for n in range(len(KINDS))]
    assert {bool(scheme.free_surface) for scheme in schemes} == {False, True}
    for feature in ("openings", "bodies", "body_force", "phases"):
        assert any(getattr(scheme, feature) for scheme in schemes), feature


def test_more_flows_add_to_a_corpus_and_each_case_file_gives_its_dataset(short, tmp_path):
    folder = datagen.generate_corpus(tmp_path / "corpus", flows=1, seed=2)
    (first,) = datasets_in(folder)
    written = (first / "train.h5").stat().st_mtime_ns
    datagen.generate_corpus(folder, flows=2, seed=2)
    assert [path.name for path in datasets_in(folder)] == ["000-vortices", "001-dam-break"]
    assert (first / "train.h5").stat().st_mtime_ns == written
    with pytest.raises(sph.SphlabError, match=r"lists 001-dam-break.*more --flows"):
        datagen.generate_corpus(folder, flows=1, seed=2)
    again = datagen.generate(cases.load(folder / "001-dam-break.yaml"), tmp_path / "again", seed=2)
    with datagen.Dataset(again) as ours, datagen.Dataset(folder / "001-dam-break") as theirs:
        assert (ours.positions("test", 0) == theirs.positions("test", 0)).all()


def test_dask_makes_the_same_corpus(short, tmp_path):
    local = datagen.generate_corpus(tmp_path / "local", flows=1, format="zarr")
    with LocalCluster(n_workers=1, local_directory=tmp_path, **IN_PROCESS) as cluster:
        out = datagen.generate_corpus(tmp_path / "a", flows=1, scheduler=cluster.scheduler_address)
    assert digests(out) == digests(local)


def test_another_seed_is_refused_and_nothing_is_lost(short, tmp_path):
    datagen.generate_corpus(tmp_path, flows=1)
    before = digests(tmp_path)
    with pytest.raises(sph.SphlabError, match=r"another seed.*--overwrite"):
        datagen.generate_corpus(tmp_path, flows=1, seed=1)
    assert digests(tmp_path) == before
    datagen.generate_corpus(tmp_path, flows=1, seed=1, overwrite=True)
    assert digests(tmp_path) != before


def test_an_interrupted_corpus_is_not_read_and_resumes(short, tmp_path):
    def interrupt(share):
        if share >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        datagen.generate_corpus(tmp_path, flows=2, progress=interrupt)
    with pytest.raises(sph.SphlabError, match=r"not complete\. Run `sphgen corpus --out"):
        datasets_in(tmp_path)
    assert len(datasets_in(datagen.generate_corpus(tmp_path, flows=2))) == 2
    with pytest.raises(sph.SphlabError, match="a corpus of many datasets"):
        datagen.Dataset(tmp_path)


def test_a_flow_that_blows_up_is_left_out(short, tmp_path, monkeypatch, caplog):
    def unlucky(case, *arguments, **options):
        if case.name.startswith("000"):
            raise sph.BlowUpError("It blew up.", 0.0, 0)
        return datagen.generate(case, *arguments, **options)

    monkeypatch.setattr(generate, "generate", unlucky)
    with pytest.raises(sph.SphlabError, match="Every flow has blown up"):
        datagen.generate_corpus(tmp_path, flows=1)
    folder = datagen.generate_corpus(tmp_path, flows=2)
    assert [path.name for path in datasets_in(folder)] == ["001-dam-break"]
    assert "000-vortices is left out. It blew up." in caplog.text


@pytest.mark.parametrize(
    "flows", [[], ["../other"], ["/other"], [".."], ["."], [1], "000-vortices"], ids=str
)
def test_a_list_that_names_no_folders_within_is_refused(flows, tmp_path):
    (tmp_path / "corpus.json").write_text(json.dumps({"format_version": 1, "flows": flows}))
    with pytest.raises(sph.SphlabError, match="does not list the names of folders"):
        datasets_in(tmp_path)


def test_the_command_refuses_no_flows(tmp_path):
    assert_one_error(run("sphgen", "corpus", "--flows", 0, "--out", tmp_path / "a"), "flows")
    assert not (tmp_path / "a").exists()


def test_a_list_of_ones_own_is_read_as_a_shell_spells_it_and_is_not_replaced(tmp_path):
    contents = {"format_version": 1, "flows": ["./first", "second/"]}
    (tmp_path / "corpus.json").write_text(json.dumps(contents))
    assert datasets_in(tmp_path) == [tmp_path / "first", tmp_path / "second"]
    before = digests(tmp_path)
    with pytest.raises(sph.SphlabError, match=r"lists ./first.*another --out"):
        datagen.generate_corpus(tmp_path, flows=1)
    assert digests(tmp_path) == before

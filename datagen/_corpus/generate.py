"""From a seed to a finished corpus."""

from functools import partial
from pathlib import Path

import yaml

import cases
from datagen._choices import USUAL_FLOWS
from datagen._corpus.flows import Flow, flow_of
from datagen._format.corpus import CONTENTS, is_corpus, listed_in, write_contents
from datagen._format.names import METADATA
from datagen._generation.generate import generate
from sph import BlowUpError, SphlabError
from sphlab_support.errors import require_count
from sphlab_support.reporting import Progress, log, no_progress, without_notes
from sphlab_support.writing import PathLike, prepare_folder, remove, write_atomically, writing_to

MOST_FLOWS = 1000  # so that their numbers have three digits
LARGEST_SCALE = 10  # at which a flow has up to 700,000 particles


def generate_corpus(
    out: PathLike | None = None,
    *,
    flows: int = USUAL_FLOWS,
    seed: int = 0,
    scale: int = 1,
    engine: str = "auto",
    format: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Path:
    """Write so many random 2D `flows` to `out` (default `datasets/corpus`), and return that folder.

    Each is a case file and its dataset, and depends only on the `seed` and its number. So the same
    call resumes an interrupted one, and one with more `flows` adds to a finished corpus. A flow
    that blows up is left out, with a note. Its boxes have `scale` times the usual sides. The other
    arguments are those of `generate`.
    """
    folder = Path("datasets", "corpus") if out is None else Path(out)
    flows = require_count("flows", flows, 1, MOST_FLOWS)
    seed = require_count("seed", seed, 0)
    scale = require_count("scale", scale, 1, LARGEST_SCALE)
    report = progress or no_progress
    if (folder / METADATA).exists():
        raise SphlabError(f"{folder} holds a dataset or a run. Choose another --out.")
    if is_corpus(folder) and not overwrite:
        _require_nothing_dropped(folder, flows)
    prepare_folder(folder)
    make = partial(generate, engine=engine, format=format, jobs=jobs, scheduler=scheduler)
    log.info("Generating a corpus of %d flows in %s.", flows, folder)
    names = []
    for number in range(flows):
        try:
            with without_notes():
                flow = flow_of(number, seed, scale)
                case = cases.load(_case_file(folder, flow, seed, overwrite))
                share = partial(_report_share, report, number, flows)
                make(case, folder / flow.name, seed=seed, overwrite=overwrite, progress=share)
        except BlowUpError as error:
            log.warning("Note: %s is left out. %s", flow.name, error)
            remove(folder / flow.name)
            continue
        names.append(flow.name)
    if not names:
        raise SphlabError("Every flow has blown up. Give more --flows, or another --seed.")
    with writing_to(folder):
        write_contents(folder, seed, names)
    return folder


def _require_nothing_dropped(folder: Path, flows: int) -> None:
    """Refuse to replace a list that has datasets which the new one would lack."""
    for name in listed_in(folder) or ():
        number = name.partition("-")[0]
        if not (number.isdecimal() and (folder / f"{name}.yaml").is_file()):
            remedy = "Choose another --out"
        elif int(number) >= flows:
            remedy = "Give more --flows"
        else:
            continue
        raise SphlabError(
            f"{folder / CONTENTS} lists {name}, which is not one of these {flows} flow(s). "
            f"{remedy}, or replace the corpus with --overwrite."
        )


def _case_file(folder: Path, flow: Flow, seed: int, overwrite: bool) -> Path:
    """Write a flow's case file, unless it is there. From then on, the corpus is not complete."""
    path = folder / f"{flow.name}.yaml"
    content = yaml.safe_dump(flow.keys, sort_keys=False, default_flow_style=None).encode()
    with writing_to(folder):
        present = path.read_bytes() if path.exists() else None
        if present == content and is_corpus(folder):
            return path
        if present not in (None, content) and not overwrite:
            raise SphlabError(
                f"{path} is of another seed, scale or release, or has been edited. Choose another "
                "--out, or replace the corpus with --overwrite."
            )
        write_contents(folder, seed, None)
        write_atomically(path, content)
    return path


def _report_share(report: Progress, number: int, flows: int, share: float) -> None:
    report((number + share) / flows)

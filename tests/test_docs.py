import re
from importlib import import_module
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("quick_compilation")

DOCS = Path(__file__).resolve().parents[1] / "docs"


@pytest.mark.parametrize("page", ["scheme.md", "datasets.md", "models.md"])
def test_the_example_runs_and_prints(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    exec(example, {})
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed


@pytest.mark.parametrize("package", ["sph", "cases", "datagen", "learn", "validation"])
def test_the_documented_names_are_the_public_ones(package):
    table = (DOCS / "architecture.md").read_text("utf-8").splitlines()
    (row,) = (line for line in table if line.startswith(f"| `{package}` |"))
    module = import_module(package)
    assert set(re.findall(r"`(\w+)`", row.split("|")[3])) == set(module.__all__)
    assert all(callable(getattr(module, name)) for name in module.__all__)


@pytest.mark.parametrize("page", [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))])
def test_links_and_pictures_exist(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]

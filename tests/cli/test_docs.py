"""The examples in the manual and the notebooks."""

import doctest
import json
import re
import shlex
import shutil
import sys
import tomllib
from collections import Counter
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest
from matplotlib import pyplot

import adapt
from adapt.data import Demo
from adapt.features import Mfcc
from adapt.methods import Cmllr, IVectorExtractor
from adapt.neural.methods.tuning import Schedule
from adapt.scoring.error_rates import WordErrors
from benchmarks.networks.minutes import without_verdict
from tests.commands import PROJECT, run_command
from tests.released.manuals import COMMANDS, commands_in, first_job, python_in

DOCS = PROJECT / "docs"
PAGES = sorted(
    [*PROJECT.glob("[A-Z]*.md"), *DOCS.rglob("*.md"), *PROJECT.glob("benchmarks/**/*.md")]
)


def python_of(page):
    return "\n".join(python_in(page.read_text()))


@pytest.fixture
def beside_recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("recordings").mkdir()
    for utterance in Demo().train[::40]:
        shutil.copy(utterance.recording.source, "recordings")


@pytest.mark.usefixtures("beside_recordings")
def test_the_frontends_examples_run():
    exec(python_of(DOCS / "guides" / "features.md"), names := {"__name__": __name__})
    assert names["features"].shape == (198, names["frontend"].dimension)


@pytest.mark.usefixtures("beside_recordings")
@pytest.mark.parametrize("public", [adapt.Frontend, Mfcc, Cmllr, IVectorExtractor])
def test_the_docstrings_examples_hold(public):
    names = dict(vars(sys.modules[public.__module__]))
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_reference_has_the_public_names_and_their_first_lines():
    text, listed = "".join(page.read_text() for page in DOCS.glob("reference/*.md")), {}
    for module, name in re.findall(r"^::: (\S+)\.(\w+)$", text, re.M):
        if module not in (
            "adapt",
            "adapt.api.attachment",
            "adapt.api.profile",
            "adapt.api.verdict",
        ):
            listed.setdefault(module, set()).add(name)
            summary = getattr(import_module(module), name).__doc__.splitlines()[0]
            assert f"| `{name}` | {summary.replace('|', '&#124;')} |" in text
    on_top = {*re.findall(r"^::: adapt\.(\w+)$", text, re.M), "AdaptError", "Frontend"}
    assert on_top == {*adapt.__all__, *adapt._OF_THE_API}
    assert listed.pop("adapt.errors") == {"AdaptError"}
    assert listed == {name: set(import_module(name).__all__) for name in listed}
    exporting = [
        path for path in PROJECT.glob("adapt/*/**/*.py") if "__all__ =" in path.read_text()
    ]
    assert len(listed) == len(exporting)


def test_the_architecture_page_has_every_package():
    named = re.findall(r"^\| `(\w+)` \|", (PROJECT / "docs/architecture.md").read_text(), re.M)
    assert sorted(named) == sorted(path.parent.name for path in PROJECT.glob("adapt/*/__init__.py"))


def test_no_folder_of_the_package_has_over_twenty_files():
    sizes = Counter(path.parent for path in PROJECT.glob("adapt/**/*.py"))
    assert max(sizes.values()) <= 20, sizes.most_common(1)


def test_the_version_is_the_changelogs_newest_and_the_one_to_cite():
    version = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["version"]
    released = re.findall(r"^## (.*)", (PROJECT / "CHANGELOG.md").read_text("utf-8"), re.M)
    assert released.index(version) == 0
    assert f"\nversion: {version}\n" in (PROJECT / "CITATION.cff").read_text()


def test_the_python_examples_run():
    exec(python_of(DOCS / "python.md"), names := {})
    assert names["ivectors"].shape == (2, 2)


def test_the_commands_take_the_guides_new_method(tiny_run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "my_package", package := ModuleType("my_package"))
    exec(python_of(page := DOCS / "guides" / "new-method.md"), vars(package))
    (tmp_path / "adapt").mkdir()
    config = re.search(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)[1]
    (tmp_path / "adapt" / "mine.yaml").write_text(config)
    done = run_command("train", "--config-dir", tmp_path, *tiny_run, "model=mono", "adapt=mine")
    assert done.status is None, done.status
    assert "mono + mine" in done.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(PROJECT)))
def test_commands_have_only_real_settings_and_links_lead_somewhere(page):
    text = page.read_text()
    for words in commands_in(text):
        if shlex.join(words) not in COMMANDS:  # The tests of the released manuals have those.
            first_job(*words)
    # The site cannot link to pages outside its folder, so it gives their paths.
    for path in re.findall(r"`(benchmarks/\S+\.\w+)`", text):
        assert (PROJECT / path).exists()
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_tutorial_adapts_whisper(whisper_tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / "tutorial.md").read_text()
    recording, from_python, using = python_in(text)
    exec(recording, {})
    for words in commands_in(text):
        assert run_command("main", *words).status is None
    # The command has just learnt and judged the same recordings in full.
    monkeypatch.setattr(Schedule, "of", lambda *_: Schedule(1, 0.001))
    with without_verdict():
        exec(from_python, names := {})
    assert len(names["profile"].recordings) == 13
    exec(using, {})

    def errors(folder):
        said, found = (
            " ".join(path.read_text().lower() for path in sorted(Path(name).glob("*.txt")))
            for name in ("new", folder)
        )
        return WordErrors.between(said.split(), re.findall(r"[\w']+", found)).errors

    assert errors("after") < errors("before")


@pytest.mark.parametrize(
    "notebook", sorted(PROJECT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem
)
def test_notebooks_run(notebook, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    cells = [c for c in json.loads(notebook.read_text())["cells"] if c["cell_type"] == "code"]
    pyplot.close("all")
    sources = ["".join(cell["source"]) for cell in cells]
    if "whisper" in notebook.stem:  # Its first cell has the settings, which are made smaller here.
        toy = str(request.getfixturevalue("toy_whisper"))
        few = request.getfixturevalue("tiny_run")[0], "adapt.training.voice.epochs=1"
        sources.insert(1, f"SOURCE = {toy!r}\nTRAINING += {few!r}\nSPEAKERS = 1")
    exec("\n".join(sources), {})
    shown = [
        output for cell in cells for output in cell["outputs"] if output.get("name") != "stdout"
    ]
    assert all("image/png" in output.get("data", {}) for output in shown)
    assert len(pyplot.get_fignums()) == len(shown) > 0

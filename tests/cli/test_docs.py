"""The examples in the manual and the notebooks."""

import json
import re
import shlex
import shutil
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest
import torch
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from matplotlib import pyplot

import adapt
from adapt.cli.config_folder import CONFIGS
from adapt.data import Demo
from tests.commands import PROJECT, run_command

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
PLACEHOLDERS = {"SPEECHOCEAN": "data=speechocean decode.beam=9", "METHOD": "cmllr"}
_COMMAND = re.compile(r"^    (?:python (\w+)\.py|adapt-(?!report)(\w+)) +((?:.*\\\n)*.*)", re.M)


def python_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.fixture
def beside_recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("recordings").mkdir()
    for utterance in Demo().train[::40]:
        shutil.copy(utterance.recording.source, "recordings")


@pytest.mark.usefixtures("beside_recordings")
def test_the_frontends_examples_run():
    exec(python_of(PROJECT / "docs" / "frontend.md"), names := {"__name__": __name__})
    assert names["features"].shape == (198, names["frontend"].dimension)


@pytest.mark.usefixtures("beside_recordings")
def test_the_readmes_three_lines_run():
    lines = re.findall(r"^    (.*[fF]rontend[.(].*)", PAGES[0].read_text(), re.M)
    names = {
        "adapt": adapt,
        "waveforms": torch.randn(2, 8000) / 9,
        "lengths": torch.tensor([8000, 400]),
    }
    exec("\n".join(lines), names)
    assert (len(lines), names["lengths"].tolist()) == (3, [48, 1])


def test_the_public_names_are_the_listed_ones():
    table = re.findall(r"^\| (`adapt.*?) \| (.*)", (PROJECT / "docs/python.md").read_text(), re.M)
    methods = re.findall(
        r"^\| `.*? \| (`[A-Z].*?) \|", (PROJECT / "docs/methods.md").read_text(), re.M
    )
    listed = {}
    for modules, names in table:
        names += " ".join(methods) * ("[methods]" in names)
        listed[modules.split("`")[-2]] = set(re.findall(r"`(\w+)`", names))
    assert listed.pop("adapt.errors") == {"AdaptError"}
    assert listed == {name: set(import_module(name).__all__) for name in listed}
    exporting = [path for path in PROJECT.glob("adapt/*/**/*.py") if "__all__" in path.read_text()]
    assert len(listed) == len(exporting)


def test_the_architecture_page_has_every_package():
    named = re.findall(r"^\| `(\w+)` \|", (PROJECT / "docs/architecture.md").read_text(), re.M)
    assert sorted(named) == sorted(path.parent.name for path in PROJECT.glob("adapt/*/__init__.py"))


def test_no_folder_of_the_package_has_over_twenty_files():
    sizes = Counter(path.parent for path in PROJECT.glob("adapt/**/*.py"))
    assert max(sizes.values()) <= 20, sizes.most_common(1)


def test_the_python_examples_run_and_the_commands_take_their_method(
    tiny_run, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "my_package", package := ModuleType("my_package"))
    exec(python_of(PROJECT / "docs" / "python.md"), vars(package))
    config = re.findall(
        r"^    ((?:_target_|name): .*\n)", (PROJECT / "docs/architecture.md").read_text(), re.M
    )
    (tmp_path / "adapt").mkdir()
    (tmp_path / "adapt" / "mine.yaml").write_text("".join(config))
    done = run_command("train", "--config-dir", tmp_path, *tiny_run, "model=mono", "adapt=mine")
    assert done.status is None, done.status
    assert "mono + mine" in done.out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_have_only_real_settings_and_links_lead_somewhere(page):
    text = page.read_text()
    for script, command, line in _COMMAND.findall(text):
        for name, value in PLACEHOLDERS.items():
            line = line.replace(name, value)
        words = [x for x in shlex.split(line.replace("\\\n", "")) if x != "-m"]
        first_job = [
            f"{own.get_key_element()}={next(iter(own.sweep_string_iterator()))}"
            if own.is_choice_sweep()
            else own.input_line
            for own in OverridesParser.create().parse_overrides(words)
            if not own.is_interval_sweep()
        ]
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            compose(script or command.replace("enroll", "enrollment"), first_job)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in titles]


@pytest.mark.parametrize(
    "notebook", sorted(PROJECT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem
)
def test_notebooks_run(notebook, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    cells = [c for c in json.loads(notebook.read_text())["cells"] if c["cell_type"] == "code"]
    pyplot.close("all")
    exec("\n".join("".join(cell["source"]) for cell in cells), {})
    shown = [output for cell in cells for output in cell["outputs"]]
    assert all("image/png" in output.get("data", {}) for output in shown)
    assert len(pyplot.get_fignums()) == len(shown) > 0

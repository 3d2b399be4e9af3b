import subprocess
import sys

import pytest

from adapt.errors import AdaptError
from adapt.formats import whole_folders
from adapt.formats.whole_folders import check_free, replacing
from tests.commands import PROJECT


def content(folder):
    return {str(x.relative_to(folder)): x.read_text() for x in folder.rglob("*") if x.is_file()}


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out/mine").mkdir(parents=True)
    for name in ("weights", "stale", "notes", "mine/more"):
        (tmp_path / "out" / name).write_text("old")
    return tmp_path / "out"


@pytest.mark.parametrize("way", ["exchange", "two renames", "in place"])
def test_it_is_replaced_and_the_users_files_stay(out, monkeypatch, way):
    if way == "two renames":
        monkeypatch.setattr(whole_folders, "_exchanged", lambda *_: False)
    if way == "in place":
        monkeypatch.chdir(out)
    with replacing(out, ["weights", "stale"]) as ready:
        (ready / "weights").write_text("new")
        assert (out / "weights").read_text() == "old"
    assert content(out.parent) == {"out/weights": "new", "out/notes": "old", "out/mine/more": "old"}


def test_a_killed_run_changes_nothing_and_the_next_clears_its_remains(out):
    program = (
        "import os, pathlib, sys; from adapt.formats.whole_folders import replacing\n"
        "with replacing(pathlib.Path(sys.argv[1]), ['weights']) as ready:\n"
        "    (ready / 'weights').write_text('new'); os._exit(9)"
    )
    before = content(out)
    assert subprocess.run([sys.executable, "-c", program, out], cwd=PROJECT).returncode == 9
    assert (content(out), len(list(out.parent.iterdir()))) == (before, 2)
    with replacing(out, []) as living, replacing(out, []):
        assert living.exists()
    assert list(out.parent.iterdir()) == [out]


def test_a_place_that_cannot_be_used_is_refused_first(out):
    check_free(out, "weights", "")
    with pytest.raises(AdaptError, match="is in use"):
        check_free(out, "other", "")
    with pytest.raises(AdaptError, match="cannot write"):
        check_free(out / "notes" / "below", "other", "")

from pathlib import Path

import pytest
import soundfile

from adapt.cli.parsing.typed_paths import with_paths_as_typed
from tests.commands import run_command
from tests.networks import noise_of

NAMES = [
    "Zoë",
    "会议",
    "Ann's",
    "take (1)",
    "take[1]",
    "a,b",
    "a=b",
    "${x}",
    "007",
    "[1]",
    "a\\${b}",
]


@pytest.mark.parametrize("name", NAMES)
def test_a_path_is_taken_as_the_shell_delivers_it(toy_ctc, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path(name).mkdir()
    soundfile.write(Path(name, "one.wav"), noise_of(1).numpy(), 16000)
    places = f"source={toy_ctc}", f"speech={name}", f"out=new/{name}"
    assert run_command("transcribe", *places, "guard=false").status is None
    assert Path("new", name, "one.txt").read_text().strip()


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "data.root=a,b", "data.test=choice(dev,test)"],
        ["out=${run}/x", "run=${oc.env:HOME}/${data.name}", "prior=null"],
        ["speech='my files'", "words=[Ann,Bo]", "out=2024", "format=[txt,srt]"],
    ],
)
def test_what_hydra_understood_keeps_its_meaning(arguments):
    assert with_paths_as_typed(arguments) == arguments


def test_a_sweep_may_be_over_such_paths():
    assert with_paths_as_typed(["-m", "data.root=Zoë,b"]) == ["-m", "data.root='Zoë','b'"]

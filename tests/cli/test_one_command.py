"""`adapt COMMAND`, and the options that it shares with the `adapt-COMMAND` forms."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

import adapt
from adapt.cli.commands import COMMANDS
from adapt.version import version
from tests.commands import PROJECT, run_command
from tests.networks import noise_of
from tests.released.manuals import first_job


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("serve --port 8765 --limits.minutes=3", "serve port=8765 limits.minutes=3"),
        ("enroll --replace rec --no-verify", "enroll replace=true speech=rec verify=false"),
        ("enroll --keep-speech false rec", "enroll keep_speech=false speech=rec"),
        ("transcribe a.wav beams=2 ~/b.wav", "transcribe speech=[a.wav,'~/b.wav'] beams=2"),
        ("transcribe --device cpu -- --odd", "transcribe trainer.accelerator=cpu speech='--odd'"),
        ("train --adapt map,cmllr -m --noise.snr -3", "train -m adapt=map,cmllr noise.snr=-3"),
        ("train --model whisper --adapt nmf", "train model=whisper adapt=network/nmf"),
    ],
)
def test_options_mean_overrides(typed, meant):
    assert first_job(*typed.split()) == first_job(*meant.split())


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("transcibe", "no command transcibe; did you mean transcribe?"),
        ("serve --prot 1", "no setting --prot; did you mean --port?"),
        ("serve --port", "--port needs a value"),
        ("serve note.wav", "takes no path by itself, such as note.wav"),
        ("transcribe a.wav --speech b.wav", "named twice"),
        ("transcribe a.wav --lm a.arpa", "needs --source"),
    ],
)
def test_a_mistake_gets_one_line(typed, message):
    status = run_command("main", *typed.split()).status
    assert (message in status, "\n" in status) == (True, False)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_short_and_the_version_is_ours(name):
    assert f"\n  {name} " in run_command("main").out
    shown = run_command("main", name, "--help").out
    assert f"adapt {name}" in shown
    assert len(shown.splitlines()) <= 40
    assert shown == run_command(name, "--help").out
    assert run_command(name, "--version").out == f"adapt {version()}\n"


@pytest.fixture
def notes(tmp_path, monkeypatch, toy_whisper):
    monkeypatch.chdir(tmp_path)
    names = ["Zoë's note, 1.wav", "a=b.wav"]
    for seed, name in enumerate(names):
        soundfile.write(name, noise_of(1, seed).numpy(), 16000)
    return {x: adapt.load(toy_whisper).transcribe(x, guard=False) for x in names}


def test_transcribe_prints_the_words_unless_it_is_given_a_folder(notes, toy_whisper):
    def run(*arguments):
        return run_command("main", "transcribe", *arguments, "--source", toy_whisper, "--no-guard")

    (first, one), (second, other) = notes.items()
    assert run(first).out == f"{one.text}\n"
    assert run(second, "--format", "srt").out.strip() == other.formatted("srt").strip()
    assert run(*notes).out.splitlines()[1] == f"a=b: {' '.join(other.text.split())}"
    assert "name a folder" in run(*notes, "--format", "srt").status
    assert "no such file" in run("missing.wav").status
    assert sorted(path.name for path in Path().iterdir()) == list(notes)
    assert run(*notes, "--out", "words").out == ""
    assert Path("words", first).with_suffix(".txt").read_bytes() == f"{one.text}\n".encode()
    Path("more").mkdir()
    assert "a second recording called a=b" in run(second, shutil.copy(second, "more")).status


def test_transcribing_loads_nothing_of_the_classical_recogniser(notes, toy_whisper):
    program = (
        "import sys; from adapt.cli.commands import main; main(); print(*sys.modules, sep='\\n')"
    )
    arguments = "transcribe", "a=b.wav", "--source", toy_whisper, "--words", "[Zoq]"
    done = subprocess.run(
        [
            sys.executable,
            "-c",
            f"import sys; sys.path.insert(0, {str(PROJECT)!r}); {program}",
            *arguments,
        ],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = done.stdout.splitlines()
    classical = "gmm hmm search methods frontend formats.kaldi formats.sphinx recipes.gmm"
    unwanted = "lightning", "numba", "kaldifst", *(f"adapt.{name}" for name in classical.split())
    assert "adapt.neural.search.phrases" in loaded
    assert [name for name in unwanted if name in loaded] == []

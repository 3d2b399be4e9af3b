"""A long job of `adapt transcribe` loses nothing, and replaces only its own files."""

import os
import signal
from pathlib import Path

import pytest
import soundfile

from adapt.cli.transcript_files import TranscriptFiles
from adapt.neural import transcription
from tests.commands import run_command
from tests.networks import noise_of


@pytest.fixture
def transcribe(toy_ctc, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("speech").mkdir()
    for number in range(4):
        soundfile.write(f"speech/take {number}.wav", noise_of(1, number).numpy(), 16000)
    places = f"source={toy_ctc}", "speech=speech", "out=words", "guard=false"
    return lambda *more: run_command("transcribe", *places, *more)


def written():
    return {path.name: path.read_text() for path in Path("words").glob("[!.]*")}


def test_ctrl_c_keeps_what_is_done_and_a_rerun_does_only_the_rest(transcribe, monkeypatch):
    write = TranscriptFiles.write

    def write_and_interrupt(*given):
        write(*given)
        os.kill(os.getpid(), signal.SIGINT) if len(written()) == 2 else None

    with monkeypatch.context() as patch:
        patch.setattr(transcription, "_WINDOWS_AT_ONCE", 2)
        patch.setattr(TranscriptFiles, "write", write_and_interrupt)
        stopped = transcribe()
    assert (stopped.status, sorted(written())) == (130, ["take 0.txt", "take 1.txt"])
    assert "is skipped next time" in stopped.err
    assert "of 2 recordings to words; 2 were already there; 0 left out" in transcribe().err
    soundfile.write("speech/take 1.wav", noise_of(1, 9).numpy(), 16000)
    assert "of 1 recordings to words; 3 were" in transcribe().err
    Path("list.txt").write_text("cab")
    assert "of 4 recordings to words; 0 left" in transcribe("words=list.txt").err


def test_typed_and_corrected_files_are_kept_and_the_last_line_counts_them(transcribe):
    Path("words").mkdir()
    Path("words/take 0.txt").write_text("typed")
    Path("speech/broken.wav").write_text("no audio")
    done = transcribe()
    assert "take 0.txt was written or edited by someone else" in done.err
    assert (done.status, done.err.splitlines()[-1][-10:]) == (None, "2 left out")
    Path("words/take 1.txt").write_text("corrected")
    assert "3 were already there; 2 left out" in transcribe().err
    assert "of 2 recordings to words; 3 left out" in transcribe("language=en").err
    assert (written()["take 0.txt"], written()["take 1.txt"]) == ("typed", "corrected")


def test_an_output_has_its_recordings_name_in_any_script(transcribe):
    names = ["\u0939\u093f\u0902\u0926\u0940" * 12, "Zoë's (1), 50%", "会议", "x" * 251]
    for number, name in enumerate(names):
        Path(f"speech/take {number}.wav").rename(f"speech/{name}.wav")
    assert "0 left out" in transcribe("format=json").err
    assert {f"{name}.json" for name in names[:3]} < written().keys()
    assert len(written()) == 4


def test_an_id_of_a_list_cannot_leave_the_folder(transcribe):
    Path("list.csv").write_text("id,audio\n../up,speech/take 0.wav\n")
    assert transcribe("speech=list.csv").status is None
    assert list(written()) == ["%2E.%2Fup.txt"]

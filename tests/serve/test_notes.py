"""Notes, dictation into them, and spoken punctuation, through the routes that the page calls."""

import itertools
import stat

import pysubs2
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from adapt.api.transcript import Word
from adapt.errors import AdaptError
from adapt.serve.notes.edits import Alignment
from adapt.serve.notes.notebook import Note, NoteRecording
from adapt.serve.notes.spoken_marks import SpokenMarks, marks_in, usual_marks
from tests.networks import noise_of
from tests.serve.uploads import new_speaker, wav_of

pytestmark = pytest.mark.usefixtures("clock")
NOTE, RECORDING, TAB, OTHER_TAB = (digit * 32 for digit in "1234")


def save(server, path, text, revision=0, writer=TAB, placed=None):
    content = {"text": text, "revision": revision, "writer": writer, "placed": placed or {}}
    return server.call("PUT", path, json=content)


def send(server, path, audio, offset=0, placed=0, **more):
    return server.call(
        "POST",
        f"{path}/recordings/{RECORDING}",
        params={"rate": 16000, "language": "en", "offset": offset, "placed": placed, **more},
        data=audio,
        headers={"Content-Type": "application/octet-stream"},
    )


def pcm(samples):
    return (32767 * samples).short().numpy().tobytes()


def test_notes_are_kept_privately_found_and_deleted(start, tmp_path):
    server = start()
    path = f"{(speaker := new_speaker(server))}/notes/{NOTE}"
    assert save(server, path, "Größe\nof <b>it</b>").json()["revision"] == 1
    assert save(server, path, "Größe\nof the room").ok  # The answer to the last may have been lost.
    assert save(server, path, "Other words", 1, OTHER_TAB).status_code == 409

    def found(words):
        notes = start().call("GET", f"{speaker}/notes", params={"words": words}).json()["notes"]
        return [note["title"] for note in notes]

    assert (found("ROOM grösse"), found("other")) == (["Größe"], [])
    (folder,) = tmp_path.glob("profiles/*/notes")
    assert not stat.S_IMODE(folder.stat().st_mode) & 0o077
    assert save(server, f"{speaker}/notes/..%2Fx", "").status_code in (400, 404, 405)
    server.call("DELETE", path)
    assert not list(folder.iterdir())
    assert send(server, path, pcm(noise_of(0.2))).ok
    server.call("PUT", f"{speaker}/marks", json={"lines": ["virgule = ,"]})
    server.call("DELETE", speaker)
    assert not [file for file in (tmp_path / "profiles").rglob("*") if file.is_file()]


@pytest.mark.parametrize("marks", [False, True])
def test_spoken_marks_are_favoured_while_they_are_switched_on(start, monkeypatch, marks):
    server, listed = start(), []
    stream = server.service.model.stream

    def noting(*given, words, **named):
        listed.extend(words)
        return stream(*given, words=words, **named)

    monkeypatch.setattr(server.service.model, "stream", noting)
    path = f"{new_speaker(server)}/notes/{NOTE}"
    assert send(server, path, pcm(noise_of(0.5)), marks=marks, ends=True).status_code == 200
    assert ("comma" in listed) == marks


def test_a_dictation_past_the_limit_is_refused_and_keeps_what_it_had(start):
    server = start(minutes=1 / 60)
    path, audio = f"{new_speaker(server)}/notes/{NOTE}", pcm(noise_of(0.8))
    assert [send(server, path, audio, x).status_code for x in (0, len(audio))] == [200, 413]
    assert send(server, path, b"", ends=True).json()["text"]


def test_no_resending_gap_or_restart_loses_a_word_or_brings_one_twice(start, tiny, clear_sentences):
    first, second = clear_sentences
    audio = pcm(0.5 * torch.cat([first, torch.zeros(48000), second]))
    cut, server = 2 * (len(first) + 40000), start(tiny)
    path = f"{new_speaker(server)}/notes/{NOTE}"
    send(server, path, audio[: cut // 4 * 2])
    assert send(server, path, audio[cut:], cut, ends=True).json()["has_ended"] is False
    answer = send(server, path, audio[:cut]).json()
    assert (answer["received"], answer["text"][:8]) == (cut, "He tried")
    assert save(server, path, answer["text"], placed={RECORDING: answer["placed"]}).ok
    server = start(tiny)
    assert server.call("GET", path).json()["recordings"][0]["is_unfinished"]
    rests = [
        send(server, path, audio[cut:], cut, answer["placed"], ends=True).json() for _ in range(2)
    ]
    assert rests[0] == rests[1]
    words = f"{answer['text']} {rests[0]['text']}".lower().replace(".", "").split()
    assert (words.count("think"), words.count("be"), words[-1]) == (1, 1, "calling")
    saved = save(server, path, " ".join(words), 1, placed={RECORDING: rests[0]["placed"]}).json()
    (recording,) = saved["recordings"]
    assert (recording["is_unfinished"], recording["seconds"]) == (
        False,
        round(len(audio) / 32000, 3),
    )
    assert server.call("GET", f"{path}/recordings/{RECORDING}").content[:4] == b"fLaC"
    cues = pysubs2.SSAFile.from_string(server.call("GET", f"{path}/subtitles?format=srt").text)
    assert cues[-1].end == pytest.approx(len(audio) / 32, abs=700)


def test_an_edit_is_offered_and_once_learnt_the_same_audio_gives_it(start, tiny, clear_sentences):
    server = start(tiny)
    speaker, sentence = new_speaker(server), clear_sentences[1]

    def dropped():
        files = {"file": wav_of(0.5 * sentence)}
        return server.call("POST", f"{speaker}/notes", files=files, data={"language": "en"}).json()

    note, wanted = dropped(), "A voice from Béyond the world was calling."
    path = f"{speaker}/notes/{note['id']}"
    offers = save(server, path, f"{wanted} And this was typed.").json()["offers"]
    assert [(offer["heard"], offer["said"]) for offer in offers] == [("beyond", "Béyond")]
    assert not server.call("POST", f"{path}/corrections", json={"offers": offers}).json()["offers"]
    assert dropped()["text"] == wanted != note["text"]
    described = server.call("GET", speaker).json()
    assert ([take["text"] for take in described["takes"]], described["words"]) == (
        [wanted],
        ["Béyond"],
    )


def test_only_small_replacements_are_offered_and_subtitles_follow_the_text():
    heard = "Use pytorch comma in the quota repository now please"
    words = [Word(text, n, n + 1, 0.5) for n, text in enumerate(heard.split())]
    note = Note(id=NOTE, recordings=[NoteRecording(id=RECORDING, words=words, seconds=9)])
    note.text = "Dear all,\nuse PyTorch, in the code repository now."
    aligned = Alignment(note, [usual_marks()])
    assert [offer[1:] for offer in aligned.offers()] == [
        (1, 2, "pytorch", "PyTorch,"),
        (5, 6, "quota", "code"),
    ]
    timed = {word.text: word.start for word in aligned.transcript().words}
    assert (timed["Dear"], timed["code"], timed["now."]) == (0, 5, 7)


@pytest.mark.parametrize(
    ("heard", "written"),
    [
        ("Hello, comma. How are you? Question mark.", "Hello, how are you?"),
        ("Ask, comma, Zoë. New paragraph. the question is new", "Ask, Zoë\n\nThe question is new"),
        ("Hallo Komma wie geht es Fragezeichen Neuer Absatz", "Hallo, wie geht es?\n\n"),
        ("Bonjour virgule commas point d'interrogation", "Bonjour, commas?"),
    ],
)
@given(data=st.data())
def test_spoken_marks_are_written_however_the_words_arrive(heard, written, data):
    ends = [n for n in range(1, len(heard)) if heard[n - 1].isalpha() and heard[n] in " ,.?"]
    cuts = sorted(data.draw(st.sets(st.sampled_from(ends))))
    marks = SpokenMarks(
        usual_marks() | marks_in(["virgule = ,", "point d'interrogation = ?"]), "en"
    )
    pieces = (marks(heard[a:b], ends=b is None) for a, b in itertools.pairwise([0, *cuts, None]))
    assert "".join(pieces) == written


def test_a_bad_line_of_marks_is_named():
    with pytest.raises(AdaptError, match="line 3"):
        marks_in(["virgule = ,", "", "point"])

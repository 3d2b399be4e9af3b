"""Transcripts as people type them, and corpora as they are downloaded."""

import json

import pytest

from adapt.data.readers.sources import read_speech
from adapt.data.spelling import Spelling
from adapt.errors import AdaptError
from adapt.search.lexicon import Lexicon, Pronunciation
from tests.data.test_corpora import lay_out
from tests.recordings import encode, voice

WAV = encode(voice(4), "wav", "pcm_s16le")
WORDS = "GO", "ON", "DON'T", "'EM", "X-RAY", "X", "RAY", "MR.", "[NOISE]", "++UM++"
SPELLING = Spelling(Lexicon.of((word, Pronunciation(("A",))) for word in WORDS))


def rows(utterances):
    return [(u.speaker, u.words and " ".join(u.words), u.start, u.end) for u in utterances]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("\u2018Go\u2019 \u2013 (on).", "GO ON"),
        ("'go on'", "GO ON"),
        ("\u201eGo\u201c \u00abon\u00bb \u2039go\u203a \u300cgo\u300d", "GO ON GO GO"),
        ("go\u2014on go--on go-on go/on go...on go,on", "GO ON " * 6),
        ("[go] {on} <go> *on* _go_", "GO ON GO ON GO"),
        ("Don\u2019t \u2019em, Mr. X-ray!", "DON'T 'EM MR. X-RAY"),
        ("x\u2011ray-go", "X RAY GO"),
        ("go [noise] ++um++ on", "GO [NOISE] ++UM++ ON"),
        ("<s> go <sil> on </s>", "GO ON"),
        ("go (laughs) zebra-crossing", "GO (laughs) zebra-crossing"),
    ],
)
def test_typed_words_become_those_of_the_lexicon(typed, expected):
    assert SPELLING.words(typed.split()) == tuple(expected.split())


def test_every_file_of_a_plain_folder_is_used_or_named(tmp_path, caplog):
    cue = "1\n00:00:01,000 --> 00:00:02,500\nGo on\n\n2\n00:00:03,000 --> 00:00:04,000\nStop\n"
    files = {"a.WAV": WAV, "A.TXT": "one", "b.wav": WAV, "b.en.srt": cue, "c.dat": WAV}
    unused = {"orphan.txt": "two", "b.docx": b"PK\0", "notes.bin": b"\0\1"}
    found = read_speech(lay_out(tmp_path, files | unused | {".DS_Store": b"\0"}))
    assert rows(found) == [
        ("a", "one", 0, None),
        ("b", "Go on", 1, 2.5),
        ("b", "Stop", 3, 4),
        ("c", None, 0, None),
    ]
    assert "are not used: b.docx, notes.bin, orphan.txt\n" in caplog.text


@pytest.mark.parametrize(
    "tables",
    [
        {"metadata.csv": "file_name,transcription,speaker_id\nx/1.wav,go,a\ny/2.wav,on,b\n"},
        {"metadata.csv": "Takes\n\n\nBy\nspeaker;text;file_name\na;go;x/1.wav\nb;on;y/2.wav\n"},
        {
            "x/metadata.jsonl": '{"file_name": "1.wav", "sentence": "go", "speaker": "a"}',
            "y/metadata.csv": "file_name,text,speaker\n2.wav,on,b\n",
        },
    ],
)
def test_a_hugging_face_audio_folder(tmp_path, caplog, tables):
    lay_out(tmp_path, {"x/1.wav": WAV, "y/2.wav": WAV, "y/3.wav": WAV} | tables)
    assert rows(read_speech(tmp_path)) == [("a", "go", 0, None), ("b", "on", 0, None)]
    assert "are not used: y/3.wav" in caplog.text


def test_a_common_voice_folder_gives_its_validated_clips_with_their_stray_quotes(tmp_path, caplog):
    head = "client_id\tpath\tsentence_id\tsentence\tup_votes\n"
    files = {
        "validated.tsv": f'{head}a\t1.mp3\tf0\t"Go on\t2\nb\t2.mp3\tf1\t"No," he said\t2\n',
        "invalidated.tsv": f"{head}c\t3.mp3\tf2\tWrong\t0\n",
        **{f"clips/{n}.mp3": WAV for n in "123"},
    }
    lay_out(tmp_path / "cv-corpus" / "en", files)
    found = read_speech(tmp_path)
    assert rows(found) == [("a", '"Go on', 0, None), ("b", '"No," he said', 0, None)]
    assert [len(utterance.load()[0]) for utterance in found] == [64000, 64000]
    assert "not those of invalidated.tsv" in caplog.text


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "ID,duration,wav,start,stop,spk_id,wrd\na,1.0,a.wav,16000,32000,x,go\n"),
        ("a.csv", "ID,wav,start,stop,spk_id,wrd\na,$data_root/a.wav,16000,32000,x,go\n"),
        ("a.csv", "audio,start,end,duration,speaker,text\na.wav,1000,2000,1,x,go\n"),
        ("a.csv", "audio,start,stop,speaker,text\na.wav,1,2,x,go\n"),
        (
            "a.json",
            json.dumps(
                {
                    "a": {
                        "wav": {"file": "{data_root}/a.wav", "start": 16000, "stop": 32000},
                        "spk_id": "x",
                        "wrd": "go",
                    }
                },
                indent=2,
            ),
        ),
    ],
)
def test_spans_in_samples_milliseconds_and_seconds(tmp_path, name, content):
    lay_out(tmp_path, {"a.wav": WAV, name: content})
    assert rows(found := read_speech(tmp_path / name)) == [("x", "go", 1, 2)]
    assert len(found[0].load()[0]) == 16000


def test_spans_in_an_unknown_unit_are_refused(tmp_path):
    lay_out(tmp_path, {"a.wav": WAV, "a.csv": "audio,start,end\na.wav,1000,2000\n"})
    with pytest.raises(AdaptError, match=r"a\.csv: its spans lie far beyond the audio"):
        read_speech(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text('audio,start,stop,duration\na.wav,0,"16,000",1.0\n')
    with pytest.raises(AdaptError, match="line 2: write 16,000 without a mark"):
        read_speech(tmp_path / "a.csv")


def test_nemos_null_offset_is_the_start_of_the_recording(tmp_path):
    row = {"audio_filepath": "a.wav", "offset": None, "duration": 4.0, "text": "go"}
    (found,) = read_speech(lay_out(tmp_path, {"a.wav": WAV, "a.json": json.dumps(row)}) / "a.json")
    assert (found.words, len(found.load()[0])) == (("go",), 64000)

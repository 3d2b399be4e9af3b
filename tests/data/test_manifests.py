import contextlib
import gzip
import json
import shlex
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from adapt.data.readers.sources import read_speech
from adapt.data.spelling import Spelling
from adapt.errors import AdaptError
from adapt.search.lexicon import Lexicon, Pronunciation
from adapt.search.ngram import NgramModel
from tests.damage import DAMAGE, damaged
from tests.data.test_corpora import audio, lay_out
from tests.search.ngram_tables import tables_of

CSV = (
    'id,audio,speaker,text,start,end\n1_2,my a.wav,Zoë,"yes, é",0.5,1\n13_1,my a.wav,Al,no,0,0.25\n'
)
JSON_LINES = (
    '{"id": "1_2", "audio_filepath": "my a.wav", "speaker": "Zo\\u00eb", "text": "yes, é", '
    '"offset": 0.5, "duration": 0.5}\n\n'
    '{"id": "13_1", "audio_filepath": "my a.wav", "speaker": "Al", "text": "no", "offset": 0, '
    '"duration": 0.25}'
)
SEMICOLONS = (
    "sep=;\r\nOur recordings;;;\r\n;;;\r\n ID ;File Name;Speaker-ID;Transcript;Start;End;;\r\n"
    "1_2;my a.wav;Zoë;yes, é;0,5;1;;\r\n;;;;;\r\n13_1;my a.wav;Al;no;0;0,25\r\n"
)
CUT = json.dumps(
    {
        "id": "c",
        "start": 0.25,
        "duration": 0.5,
        "supervisions": [{"id": "s", "start": 0, "duration": 0.5, "text": "no", "channel": 0}],
        "recording": {"sources": [{"type": "file", "channels": [0], "source": "my a.wav"}]},
    }
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = lay_out(tmp_path_factory.mktemp("manifest"), {"my a.wav": audio()})
    return lambda content, **how: read_speech(lay_out(folder, {"list": content}) / "list", **how)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.encode("utf-8-sig"),
        CSV.replace("yes, é", "yes,\ne\u0301"),
        CSV.replace(",", ", ").replace("yes, ", "yes,"),
        CSV.replace(",", "\t").replace("yes\t", "yes,").encode("utf-16"),
        SEMICOLONS,
        SEMICOLONS.encode("cp1252"),
        JSON_LINES,
        gzip.compress(JSON_LINES.encode("utf-8-sig"), mtime=0),
    ],
    ids=range(9),
)
def test_every_form_of_a_table_reads_the_same(read, content):
    found = [(u.id, u.speaker, u.words, u.start, len(u.load()[0])) for u in read(content)]
    assert found == [("13_1", "Al", ("no",), 0, 4000), ("1_2", "Zoë", ("yes,", "é"), 0.5, 8000)]


def test_stray_quotes_in_a_tsv_are_text_and_ids_come_from_the_files(read):
    one, two = read('path\tsentence\na/x.wav\t"Go\nb\\x.wav\thome"\n')
    assert [(u.id, u.words) for u in (one, two)] == [("a-x", ('"Go',)), ("b-x", ('home"',))]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace('"', ""), "line 2: has more cells than the header"),
        (CSV.replace('é"', "é"), "line 2: unexpected end of data"),
        ('audio,text\na.wav,"go\nb.wav,home"\n', "line 2: a quote opens here"),
        (CSV.replace("13_1", "1_2"), "line 3: 1_2 already stands on line 2"),
        (CSV.replace("13_1", "1.23457E+11"), "line 3: a spreadsheet has rounded the id"),
        (CSV.replace("Al", ""), "line 3: its speaker is missing"),
        (CSV.replace("0.5", ""), "line 2: its start is missing"),
        (CSV.replace("0.25", "0:25"), "line 3: end must be a number"),
        (CSV.replace("0.5,1", "1,0.5"), "line 2: 1.0 to 0.5 is not a span"),
        (CSV.replace("start", "end"), "line 1: two columns are named end"),
        (CSV.replace("audio", "sound"), "needs a header line"),
        ("audio,text\ncat a.wav |,go", "line 2: this is a shell command"),
        (JSON_LINES[:-3], "line 3: expected a whole JSON object"),
        (JSON_LINES.replace('"no"', '["no"]'), "line 3: text must be text"),
        (CUT.replace('"file"', '"url"'), "line 1: audio must come from a file or a command"),
        (CUT.replace('"file"', '"command"'), "line 1: this is a shell command"),
        (
            CUT.replace('"sources"', '"transforms": [1], "sources"'),
            "line 1: the audio has transforms",
        ),
        ('{"id": "m", "tracks": []}', "line 1: a cut needs one recording"),
    ],
    ids=range(18),
)
def test_doubtful_tables_are_refused_with_the_line_and_the_cause(read, content, message):
    with pytest.raises(AdaptError, match=f"list.*({message})"):
        read(content)


def test_manifests_that_lhotse_wrote_give_the_audio_that_lhotse_loads(tmp_path):
    noise = np.random.default_rng(0).uniform(-1, 1, (16000, 2))
    soundfile.write(tmp_path / "two.wav", noise, 16000)
    script = """
import lhotse, numpy
recordings = lhotse.RecordingSet.from_recordings([lhotse.Recording.from_file("two.wav")])
said = lhotse.SupervisionSet.from_segments(
    lhotse.SupervisionSegment(f"u{n}", "two", 0.2 + n / 4, 0.25, n, f"go {n}", speaker="s")
    for n in (0, 1)
)
cuts = lhotse.CutSet.from_manifests(recordings, said).trim_to_supervisions(keep_overlapping=False)
cuts = cuts.to_eager()
for name, manifest in {"recordings": recordings, "supervisions": said, "cuts": cuts}.items():
    manifest.to_file(f"my_{name}_train.jsonl.gz")
numpy.save("expected.npy", [cut.load_audio()[0] for cut in cuts])
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for source in (tmp_path, tmp_path / "my_supervisions_train.jsonl.gz"):
        found = read_speech(source)
        assert [(u.id, u.speaker, u.words) for u in found] == [
            (f"u{n}", "s", ("go", f"{n}")) for n in (0, 1)
        ]
        np.testing.assert_array_equal(
            [u.load()[0] for u in found], np.load(tmp_path / "expected.npy")
        )
    (whole,) = read_speech(tmp_path / "my_recordings_train.jsonl.gz")
    assert (whole.id, whole.words, len(whole.load()[0])) == ("two", None, 16000)


def test_a_plain_folder_has_speakers_and_transcripts(tmp_path):
    files = {
        "all/Ann B/take 1.WAV": audio(),
        "all/Ann B/take 1.txt": "go\nhome".encode("utf-16"),
        "all/Ann B/._take 1.WAV": "metadata",
        "all/.trash/old.wav": audio(),
        "all/solo.m4a": "?",
        "elsewhere/take 1.flac": audio("FLAC"),
    }
    (lay_out(tmp_path, files) / "all" / "Cy").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "elsewhere" / "loop").symlink_to(tmp_path / "all")
    found = read_speech(tmp_path / "all")
    assert [(u.id, u.speaker, u.words) for u in found] == [
        ("Ann_B-take_1", "Ann_B", ("go", "home")),
        ("Cy-take_1", "Cy", None),
        ("solo", "solo", None),
    ]
    with pytest.raises(AdaptError, match=r"solo\.m4a: it is damaged"):
        found[2].load()


def test_a_command_in_feats_scp_runs_only_when_allowed(tmp_path):
    ran = tmp_path / "ran"
    lay_out(tmp_path, {"feats.scp": f"a touch {shlex.quote(str(ran))}; echo '[ 1 2 ]' |"})
    with pytest.raises(AdaptError, match=r"feats\.scp, line 1.*allow_commands=true"):
        read_speech(tmp_path)
    assert not ran.exists()
    assert read_speech(tmp_path, allow_commands=True)[0].features.load().tolist() == [[1, 2]]


def test_spelling_follows_the_lexicon_unless_that_is_in_doubt():
    words = "A", "A.", "IT'S", "NOISE", "Polish", "polish"
    spelling = Spelling(Lexicon.of((word, Pronunciation(("p",))) for word in words))
    said = "a", "a.", "a.,", "\u201cit\u2019s!\u201d", "[noise]", "Polish", "POLISH", "?"
    expected = ["A", "A.", "A.", "IT'S", "[noise]", "Polish", "POLISH", ""]
    assert list(map(spelling.word, said)) == expected
    costs = {("noise",): 1, ("</S>",): 2, ("a",): 3, ("A",): 4, ("noise", "</S>"): 5}
    assert list(tables_of(spelling.language_model(NgramModel.of(costs, {})))[0]) == [
        *[("NOISE",), ("</s>",), ("a",), ("A",)],
        ("NOISE", "</s>"),
    ]


@pytest.mark.parametrize("sample", [CSV, SEMICOLONS, JSON_LINES, CUT], ids=range(4))
@given(**DAMAGE)
def test_any_damage_gives_utterances_or_our_error(read, sample, at, cut, noise):
    with contextlib.suppress(AdaptError):
        assert read(damaged(sample, at, cut, noise))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
)


@given(
    key=st.sampled_from(
        [
            "id",
            "start",
            "duration",
            "text",
            "channel",
            "channels",
            "source",
            "type",
            "sources",
            "supervisions",
            "recording",
        ]
    ),
    value=JSON,
)
def test_any_value_in_a_cut_gives_utterances_or_our_error(read, key, value):
    cut = json.loads(CUT, object_hook=lambda row: row | {key: value} if key in row else row)
    with contextlib.suppress(AdaptError):
        assert read(json.dumps(cut))


@pytest.mark.parametrize("name", ["wav.scp", "feats.scp", "segments", "text", "utt2spk"])
@given(
    content=st.binary(max_size=20)
    | st.from_regex(r"a( [-\[\]:|,.~\\0-9ar]{1,6}){0,4}", fullmatch=True)
)
def test_any_line_in_a_kaldi_folder_gives_a_value_or_our_error(tmp_path_factory, name, content):
    others = {} if name == "feats.scp" else {"wav.scp": "a a\nr a", "a": audio()}
    folder = lay_out(tmp_path_factory.getbasetemp() / f"any {name}", others | {name: content})
    with contextlib.suppress(AdaptError):
        for utterance in read_speech(folder):
            values = utterance.features.load() if utterance.features else utterance.load()[0]
            assert values.isfinite().all()

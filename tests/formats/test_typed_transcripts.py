import math

import pytest

from adapt.errors import AdaptError
from adapt.formats.typed_transcripts import read_typed


@pytest.fixture
def read(tmp_path):
    def of(text):
        (tmp_path / "a.txt").write_text(text)
        found = read_typed(tmp_path / "a.txt")
        return found if isinstance(found, str) else [tuple(cue.span) for cue in found]

    return of


@pytest.mark.parametrize(
    "text",
    [
        "0.000000\t2.500000\tGood day.\n\\\t100.0\t4000.0\n2,5\t61\tHow are you?\n61\t61\t\n",
        "[00:00:00.000 --> 00:00:02.500]   Good day.\n[00:02.500 --> 01:01.000] How are you?",
        '0;2,5;Good day.\n"2.5"\t"61"\t"How are you?"',
        '0,2.5,"Good day."\n2.500000,61,How are you?',
        "[0.00s -> 2.50s] Speaker 1: Good day.\n[2.50s -> 61.00s] How are you? [door slams]",
        "1\n00:00:00,000 --> 00:00:02,500\nGood day.\n\n"
        "2\n00:00:02,500 --> 00:01:01,000\nHow are you?",
    ],
)
def test_times_become_spans(read, text):
    assert read(text) == [(0, 2.5, "Good day."), (2.5, 61, "How are you?")]


@pytest.mark.parametrize("text", ["0:00\nGood\nday.\n1:02\nBye.", "[0:00] Good day.\n(01:02) Bye."])
def test_a_start_lasts_until_the_next(read, text):
    assert read(text) == [(0, 62, "Good day."), (62, math.inf, "Bye.")]


@pytest.mark.parametrize(
    "text",
    [
        "Speaker 1: Café now. [door slams]\nSPEAKER_02: Yes.",
        "Locuteur\u00a01\u202f: Café now.\n\x1b[32mSpeaker 2: Yes.\x1b[0m",
        "Ann Lee: Café\nBo: now.\nAnn Lee: Yes.",
        "{\\rtf1\\ansi{\\fonttbl\\f0 Helvetica;}\n\\f0\\fs24 Caf\\'e9 {\\b now}.\\par\nYes.}",
    ],
)
def test_names_remarks_and_formatting_are_not_words(read, caplog, text):
    assert read(text) == "Café now. Yes."
    assert ("not taken for words" in caplog.text) == ("rtf" not in text)


@pytest.mark.parametrize(
    "text", ["10:30 is fine.", "Note: buy milk.", "1 2 3 go [noise] (at once)", "0,1,2 go", "1;2;3"]
)
def test_what_was_said_stays(read, text):
    assert read(text) == text


def test_a_line_without_times_among_timed_ones_is_named(read):
    with pytest.raises(AdaptError, match="line 2: other lines start with their times"):
        read("0\t1\tOne.\nTwo.")

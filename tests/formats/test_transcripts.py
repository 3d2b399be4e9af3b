import html
import json
from itertools import pairwise
from random import Random

import pysubs2
import pytest

from adapt.formats.transcripts import WRITERS, Span, cues_of

SPANS = [Span(0.0, 1.2345, "Grüß\n\nGott"), Span(3599.9996, 3725.5, "<i>a</i> --> {\\b1} & b")]


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_subtitles_keep_their_times_and_their_text_stays_text(suffix):
    cues = pysubs2.SSAFile.from_string(WRITERS[suffix](SPANS), suffix)
    assert [(cue.start, cue.end) for cue in cues] == [(0, 1234), (3_600_000, 3_725_500)]
    assert cues[0].plaintext == "Grüß Gott"
    shown = html.unescape(cues[1].text)
    assert shown == (
        SPANS[1].text if suffix == "vtt" else "\u2039i\u203aa\u2039/i\u203a --\u203a (\\b1) & b"
    )


def test_json_has_the_text_and_the_segments():
    content = json.loads(WRITERS["json"](SPANS[:1]))
    assert content["segments"] == [{"start": 0, "end": 1.234, "text": content["text"]}]


def test_cues_end_at_a_pause_and_share_a_long_sentence_evenly():
    words = [Span(n / 4, n / 4 + 0.2, "word") for n in (*range(20), 30)]
    assert [len(cue.text.split()) for cue in cues_of(words)] == [10, 10, 1]


@pytest.mark.parametrize("seed", range(20))
def test_subtitles_can_be_read_and_keep_every_word(seed):
    random, words, time = Random(seed), [], 0.0
    for _ in range(random.randint(1, 80)):
        text = "x" * random.randint(1, 12) + random.choices(["", ",", "."], [8, 1, 1])[0]
        words.append(Span(time, time := time + 0.06 * len(text) + 0.05, text))
        time += random.choices([0.0, 0.7, 3.0], [20, 2, 1])[0]
    cues = pysubs2.SSAFile.from_string(WRITERS["srt"](cues_of(words)), "srt")
    assert [x for cue in cues for x in cue.plaintext.split()] == [word.text for word in words]
    assert all(before.end <= after.start for before, after in pairwise(cues))
    for cue in cues:
        lines = cue.plaintext.splitlines()
        assert len(lines) <= 2
        assert max(map(len, lines)) <= 42
        assert 999 <= cue.duration <= 7001

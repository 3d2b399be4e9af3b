import html
import json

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


def test_a_cue_ends_at_a_pause_or_when_it_is_full():
    words = [Span(n / 4, n / 4 + 0.2, "word") for n in (*range(20), 30)]
    assert [len(cue.text.split()) for cue in cues_of(words)] == [16, 4, 1]

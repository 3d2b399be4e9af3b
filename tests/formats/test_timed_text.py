"""TextGrids against praatio, subtitles against pysubs2, and code pages."""

import pysubs2
import pytest
from hypothesis import given
from hypothesis import strategies as st
from praatio import textgrid

from adapt.errors import AdaptError
from adapt.formats.subtitles import read_subtitles
from adapt.formats.text import read_lines
from adapt.formats.textgrids import as_textgrid, read_textgrid
from adapt.formats.transcripts import Span

SENTENCES = [(0.5, 1.75, 'She said "no [sic]" = 3'), (2.0, 3.5, "Ça va ! 12"), (4.0, 5.0, "7 or 8")]


def write_grid(path, tiers, form="long_textgrid"):
    grid = textgrid.Textgrid()
    for name, entries in tiers.items():
        kind = textgrid.IntervalTier if len(entries[0]) == 3 else textgrid.PointTier
        grid.addTier(kind(name, entries, 0, 9))
    grid.save(str(path), form, includeBlankSpaces=True)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
def test_a_textgrid_gives_its_sentences_and_names_its_other_tiers(tmp_path, caplog, form, encoding):
    tiers = {"tones": [(1.0, "H*")], "phones": [(0.5, 0.6, "SH")], "my tier": SENTENCES}
    path = write_grid(tmp_path / "a.TextGrid", tiers, form)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert [tuple(turn.span) for turn in read_textgrid(path)] == SENTENCES
    assert "not used: phones" in caplog.text


def test_words_are_joined_up_to_a_pause_for_each_speaker(tmp_path):
    ann = [(1.0, 1.2, "go"), (1.2, 1.3, "sp"), (1.3, 1.6, "on"), (5.0, 5.5, "stop")]
    path = write_grid(tmp_path / "a", {"Ann - words": ann, "Bo - words": [(3.0, 4.0, "why not")]})
    assert [(*turn.span, turn.speaker) for turn in read_textgrid(path)] == [
        (0.8, 1.8, "go on", "Ann"),
        (3.0, 4.0, "why not", "Bo"),
        (4.8, 5.7, "stop", "Ann"),
    ]


def test_a_textgrid_in_doubt_or_cut_short_is_refused(tmp_path):
    path = write_grid(tmp_path / "a", {"one": SENTENCES, "two": SENTENCES})
    with pytest.raises(AdaptError, match="which of the tiers one, two is the transcript"):
        read_textgrid(path)
    path.write_text("\n".join(path.read_text().splitlines()[:20]))
    with pytest.raises(AdaptError, match="a, line 20: the TextGrid is cut short"):
        read_textgrid(path)


@given(labels=st.lists(st.text('a"[]!=<é', min_size=1, max_size=5), min_size=1, max_size=4))
def test_praatio_reads_what_we_write(tmp_path_factory, labels):
    spans = [Span(n + 0.25, n + 1.0, label) for n, label in enumerate(labels)]
    path = tmp_path_factory.getbasetemp() / "own.TextGrid"
    path.write_text(as_textgrid({"words": spans}, 9.0), "utf-8")
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
    assert [tuple(entry) for entry in grid.getTier("words").entries] == spans
    assert grid.maxTimestamp == 9


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_subtitles_give_the_words_and_times_that_pysubs2_wrote(tmp_path, suffix):
    cues = [*SENTENCES, (6.0, 7.0, "42"), (3700.0, 3701.001, "{\\i1}two{\\i0}\\Nlines")]
    file = pysubs2.SSAFile()
    file.extend(pysubs2.SSAEvent(round(1000 * a), round(1000 * b), text) for a, b, text in cues)
    file.save(str(path := tmp_path / f"a.{suffix}"))
    expected = [*cues[:-1], (3700.0, 3701.001, "two lines")]
    assert [tuple(turn.span) for turn in read_subtitles(path)] == expected


@pytest.mark.parametrize(
    "content",
    [
        "WEBVTT\n\nNOTE by a tool\n\nx/1\n00:01.000 --> 00:02.000 align:start\n<v Ann>Q &amp; A</v>"
        "\n\nx/2\n00:03.000 --> 00:04.000\n<v Bo>Yes</v>\n",
        "WEBVTT\n\n1\n00:00:01.000 --> 00:00:02.000\nAnn: Q & A\n\n"
        "2\n00:00:03.000 --> 00:00:04.000\nBo: Yes\n",
    ],
)
def test_meeting_tools_name_their_speakers(tmp_path, content):
    (tmp_path / "a.vtt").write_text(content)
    found = [(*turn.span, turn.speaker) for turn in read_subtitles(tmp_path / "a.vtt")]
    assert found == [(1, 2, "Q & A", "Ann"), (3, 4, "Yes", "Bo")]


def test_a_cue_with_bad_times_is_named_by_its_line(tmp_path):
    (tmp_path / "a").write_text("1\n00:00:01,000 --> 00:00:02,000\nGo\n\n2\n00:0x --> 5\nStop\n")
    with pytest.raises(AdaptError, match="a, line 6: expected times"):
        read_subtitles(tmp_path / "a")


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("\u201cGo\u201d \u2013 it\u2019s late\u2026", "cp1252"),
        ("Die Tür ist für größere Gäste zu schmal.", "cp1252"),
        ("Schön, dass du da bist.", "cp1252"),
        ("un café crème", "cp1252"),
        ("un café crème, s'il vous plaît", "mac-roman"),
        ("příliš žluťoučký kůň", "cp1250"),
        ("добрый день", "cp1251"),
        ("добрый день", "koi8-r"),
    ],
)
def test_a_code_page_is_read_and_named(tmp_path, caplog, text, page):
    (path := tmp_path / "a.txt").write_bytes(text.encode(page))
    assert [line.text for line in read_lines(path)] == [text]
    (notice,) = caplog.messages
    assert "a.txt is not Unicode" in notice
    assert text.encode(page).decode(notice.split()[-1]) == text


@pytest.mark.parametrize("form", ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_unicode_is_read_without_a_notice(tmp_path, caplog, form):
    text = "Go on" if form == "ascii" else "Grüße"
    (path := tmp_path / "a.txt").write_bytes(text.encode(form))
    assert [line.text for line in read_lines(path)] == [text]
    assert not caplog.messages

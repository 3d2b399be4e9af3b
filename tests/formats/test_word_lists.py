import pytest

from adapt.errors import AdaptError
from adapt.formats.word_lists import Entry, entries_of, entry_of

EXPECTED = Entry("Zoë"), Entry("New York"), Entry("C#"), Entry("n8n", ("n eight n",))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Zoë\nNew York\nC#\nn8n = n eight n\n", "utf-8"),
        ("Zoe\u0308\r\n\r\n  New \u00a0York \r\nC#\r\nZoë\r\nn8n=n eight n", "utf-8-sig"),
        ("My words:\n- Zoë\n* New York\n\u2022 C#\n4. n8n = n eight n\n", "utf-16"),
        ('# names\nZoë,\n\u201cNew York\u201d;\nC#  # the language\nn8n = "n eight n"\n', "utf-8"),
        ("Zoë, New York; C#\n---\nn8n = n eight n\n", "utf-8"),
        ('"Zoë",,\n"New York",,\nC#,,\nn8n = n eight n,,\n', "utf-8"),
    ],
)
def test_lists_as_people_type_them(tmp_path, text, encoding):
    (path := tmp_path / "words.txt").write_bytes(text.encode(encoding))
    assert entries_of(path) == EXPECTED
    assert entries_of(map(str, EXPECTED)) == EXPECTED


def test_signs_that_belong_to_a_word_stay(tmp_path):
    words = [
        ".NET",
        "3M",
        "1,000 Islands",
        "O'Brien",
        "#metoo",
        "A/B test",
        "-ish",
        "東京",
        "Acme, Inc.",
    ]
    (path := tmp_path / "words.txt").write_text("\n".join([*words[:-1], '"Acme, Inc."']))
    assert [entry.spelling for entry in entries_of(path)] == words
    assert entry_of("SQL = sequel, ess cue el") == ("SQL", ("sequel", "ess cue el"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\nn eight n -> n8n\n", "line 2: write .* as SPELLING = HOW IT SOUNDS"),
        ("a\nn8n =\n", "line 2: write"),
        ("= sound\n", "line 1: .* lacks a word"),
        ("\x1b[32mZoe", "line 1: .* control character"),
        ("word " * 30, "line 1: .* over 100 characters"),
        ("n8n,n eight n\nSQL,sequel\n", "line 1: this looks like a table.* n8n = n eight n"),
        ("{\\rtf1 Zoe}", "not a plain list"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line(tmp_path, text, message):
    (path := tmp_path / "words.txt").write_text(text)
    with pytest.raises(AdaptError, match=message):
        entries_of(path)

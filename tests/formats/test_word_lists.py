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
        ("Begriff,Wer,Wann\nZoe,,2024\nSQL,Jo,\nn8n,,\n", "line 1: this looks like a table"),
        ('Term,Note\nZoe,"open\nSQL,x\n', "line 2: .* write a quote inside a quoted cell twice"),
        ("{\\rtf1 Zoe}", "not a plain list"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line(tmp_path, text, message):
    (path := tmp_path / "words.txt").write_text(text)
    with pytest.raises(AdaptError, match=message):
        entries_of(path)


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ("Name,Person,Added\nZoë,yes,2024\nNew York,no,2025\n", ["Zoë", "New York"]),
        ("My list;;\nNo.;Term;Sounds like\n1;SQL;sequel\n2;Zoë;\n", ["SQL = sequel", "Zoë"]),
        ('Term\tName\n"Acme, Inc."\tJo\n', ["Acme, Inc."]),
        ("Words\nZoë\n", ["Zoë"]),
        ('Term,Note\nZoë,"first line\nsecond line"\nSQL,\n', ["Zoë", "SQL"]),
        (
            "@Version=Plato-UTF8\r\nKubernetes\r\nSQL\\\\sequel\r\nSt.\\title\\saint\r\n",
            ["Kubernetes", "SQL = sequel", "St. = saint"],
        ),
        ("Kubernetes :2.0\nNew York :10\nGrafana:1.5\n", ["Kubernetes", "New York", "Grafana"]),
        ("1. FC Köln\n", ["1. FC Köln"]),
        ("1. FC Köln\n1. FC Nürnberg\nZoë\n", ["1. FC Köln", "1. FC Nürnberg", "Zoë"]),
        ("1. Zoë\n2. 1. FC Köln\n", ["Zoë", "1. FC Köln"]),
    ],
)
def test_what_other_programs_export_gives_its_terms_alone(tmp_path, text, entries):
    (path := tmp_path / "words.txt").write_text(text, "utf-8", newline="")
    assert list(map(str, entries_of(path))) == entries


def test_a_table_with_two_columns_of_terms_is_refused(tmp_path):
    (path := tmp_path / "words.csv").write_text("Word,Phrase\nZoe,New York\n")
    with pytest.raises(AdaptError, match="line 1: the columns Word and Phrase may each"):
        entries_of(path)


def test_entries_that_are_written_as_lines_read_back_as_themselves(tmp_path):
    entries = entries_of(["Name", "1. FC Köln", "2. Liga", "Acme, Inc.", "C # sharp", "a = b, c"])
    (path := tmp_path / "words.txt").write_text("\n".join(x.as_line() for x in entries), "utf-8")
    assert entries_of(path) == entries

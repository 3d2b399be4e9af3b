import codecs
import contextlib
import gzip
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapt.errors import AdaptError
from adapt.formats.arpa import read_arpa
from adapt.formats.lexicon import read_lexicon
from adapt.formats.text import read_lines, read_table

TEXT = "é a\n\nb  c \n"
ARPA = """A preamble that mentions \\data\\ and \\end\\
\\data\\
ngram 1=3
ngram 2=1

\\1-grams:
-99 <s> -0.5
-1 </s>
-0.3 a

\\2-grams:
-0.1 <s> a
\\end\\
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "sample"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-32"),
        gzip.compress(TEXT.encode(), mtime=0),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\t"),
        TEXT.replace("é", "e\u0301"),
    ],
)
def test_ordinary_variants_read_the_same(file, content):
    lines = [(line.number, line.fields) for line in read_lines(file(content))]
    assert lines == [(1, ["é", "a"]), (3, ["b", "c"])]


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (read_table, b"\xef\xbb\xbfa\ncaf\xe9", "line 2: byte 0xe9 is not UTF-8"),
        (read_table, "a b".encode("utf-16-le"), "line 1: holds NUL"),
        (read_table, "a 1\nb 2\na 3", "line 3: a already stands on line 1"),
        (read_lexicon, "A a\nB", "line 2: B has no phones"),
        (read_lexicon, "A 1.5 a", "line 1: the probability of A"),
        (read_lexicon, "A 0.5 0.2 a", "line 1: 0.2 stands where a phone"),
        (read_lexicon, "A 0.5 a\nB 0 b", "line 2: the probability of B"),
        (read_lexicon, "A 0.5 a 1\nB b\nC 1 c", "line 3: 1 may be a probability or a phone"),
        (read_lexicon, "\n", "no words"),
        (read_arpa, ARPA.replace("</s>", "a"), r"line \d+: a is listed twice"),
        (read_arpa, "hello", "not an ARPA"),
        (read_arpa, ARPA[:-7], "cut short"),
        (read_arpa, ARPA.replace("-0.3", "nan"), "line 9: nan is not a log probability"),
        (read_arpa, ARPA.replace("<s> a", "a"), "line 12: expected a log probability, 2 words"),
        (read_arpa, ARPA.replace("1=3", "1=4"), "line 3: declares 4 1-grams, but 3 follow"),
    ],
)
def test_errors_name_the_file_line_and_cause(file, reader, content, message):
    with pytest.raises(AdaptError, match=f"sample.*{message}"):
        reader(file(content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(AdaptError, match=r"absent\.txt: No such file"):
        read_lexicon(tmp_path / "absent.txt")


def test_lexicon_variants_comments_probabilities_and_numeric_phones(file):
    text = ";;; note\nA ah\nA(2) ey # letter\nA ah\noeuf 9 f\nB 0.25 b iy"
    assert read_lexicon(file(text)).pronunciations == {
        "A": ((("ah",), 1), (("ey",), 1)),
        "B": ((("b", "iy"), 0.25),),
        "oeuf": ((("9", "f"), 1),),
    }


def test_lexicons_with_pause_probabilities_or_decimal_commas(file):
    lexicon = read_lexicon(file("A\t0.5\t0.2\t1\t1.1\t9 a\nB 0,25 b\nC 1 9 8 7"))
    assert list(lexicon.pronunciations.values()) == [
        ((("9", "a"), 0.5),),
        ((("b",), 0.25),),
        ((("9", "8", "7"), 1),),
    ]


def test_an_endless_line_is_refused_before_it_is_read(file):
    path = file(gzip.compress(b"a\n") + gzip.compress(b"b" * 10**7) * 1000)
    with pytest.raises(AdaptError, match="line 2: is over 10,000,000 characters"):
        read_table(path)


def test_arpa_values_become_natural_costs(file):
    costs, backoff_costs = map(dict, read_arpa(file(ARPA)).identity())
    assert costs["<s>", "a"] == pytest.approx(-math.log(10**-0.1))
    assert backoff_costs == {("<s>",): pytest.approx(-math.log(10**-0.5))}


@pytest.mark.parametrize("reader", [read_arpa, read_lexicon, read_table])
@given(at=st.integers(0, len(ARPA)), cut=st.integers(0, 9), noise=st.binary(max_size=6))
def test_any_damage_gives_a_value_or_our_error(file, reader, at, cut, noise):
    with contextlib.suppress(AdaptError):
        assert reader(file(ARPA[:at].encode() + noise + ARPA[at + cut :].encode()))

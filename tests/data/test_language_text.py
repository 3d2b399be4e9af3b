import bz2
import gzip
import lzma
import textwrap

import pytest

from adapt.data import KaldiCorpus
from adapt.errors import AdaptError
from tests.search.ngram_tables import tables_of

CLEAN = """MR HOLT SAID IT'S WELL KNOWN
IS IT
NOT I
IT'S VERY WELL SAID J HOLT IN <unk>
CAFÉ OR NOT IT IS KNOWN
"""
BOOK = """Mr. Holt said, “It\u2019s well-known.” “Is it?” ‘Not I.’ \
It's _very_ well—said J. Holt (in Zzyzx).

* * *

Café or not, it is known . . .
"""  # noqa: RUF001


@pytest.fixture
def corpus(tmp_path):
    words = {*CLEAN.split(), "I.", "UNSEEN"} - {"<unk>"}
    (tmp_path / "lexicon.txt").write_text("".join(f"{word} p\n" for word in words), "utf-8")

    def make(content, **settings):
        (tmp_path / "text").write_bytes(content.encode() if isinstance(content, str) else content)
        return KaldiCorpus(tmp_path, **{"lm_text": "text"} | settings)

    return make


@pytest.mark.parametrize(
    "content",
    [
        BOOK,
        "\n".join(textwrap.fill(line, 16, break_on_hyphens=False) for line in BOOK.splitlines()),
        BOOK.replace("\n", "\r\n").encode("utf-16"),
        "".join(f"<s> {line.lower()} </s>\n" for line in CLEAN.splitlines()),
        *(packer.compress(BOOK.encode()) for packer in (lzma, gzip, bz2)),
    ],
    ids=["book", "wrapped", "windows", "marked", "xz", "gzip", "bzip2"],
)
def test_a_book_gives_the_model_of_its_clean_sentences(corpus, content):
    expected = tables_of(corpus(CLEAN).language_model)
    assert {("<s>", "NOT", "I"), ("IN", "<unk>", "</s>"), ("UNSEEN",)} <= expected[0].keys()
    assert tables_of(corpus(content).language_model) == expected


def test_a_stored_model_is_named_by_its_text_and_its_order(corpus):
    settings = (CLEAN, 3), (CLEAN, 3), (CLEAN, 4), (BOOK, 3)
    assert len({str(corpus(text, lm_order=n).lm_text_inputs()) for text, n in settings}) == 3


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("* * *\n", {}, "text has no words"),
        ("Ganz andere Worte, it is.", {}, "60.0% of its 5 words are not in the lexicon"),
        ("\\data\\\nngram 1=1\n", {}, "name it in data.lm"),
        (lzma.compress(BOOK.encode())[:-30], {}, "damaged xz data"),
        (CLEAN, {"lm_text": "absent"}, "cannot read .*absent"),
        (CLEAN, {"lm": "text"}, "not both"),
        (CLEAN, {"lm_order": 0}, "lm_order must be a number above 0"),
        (CLEAN, {"lm_ngrams": "many"}, "lm_ngrams must be"),
    ],
    ids=range(8),
)
def test_mistakes_are_named(corpus, content, settings, message):
    with pytest.raises(AdaptError, match=message):
        _ = corpus(content, **settings).language_model

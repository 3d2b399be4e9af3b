from itertools import accumulate, pairwise

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from adapt.features.pauses import cut_at_pauses
from adapt.neural.enrol.long_transcripts import cut, shares_of
from benchmarks.networks.still_whisper import ENGLISH, spoken

TEXT = st.text("ab c.\u4e00", max_size=30)


def test_a_transcript_is_shared_out_though_most_guessed_words_are_wrong():
    guesses = ["Made like. Why?", "", "door a cansee the ship", "for 6 too"]
    shares = shares_of("MADE LIKES WHITE DORA CAN SEE THE SHEEP FOUR SIX TWO", guesses)
    assert shares == ["MADE LIKES WHITE", "", "DORA CAN SEE THE SHEEP", "FOUR SIX TWO"]


def test_numbers_that_were_guessed_as_digits_keep_their_words():
    guesses = ["Brock can see the shape 462. 3", "8 9 8 5", "Look at the big foot."]
    said = ["DORA CAN SEE THE SHEEP FOUR SIX TWO THREE", "EIGHT NINE NINE EIGHT FIVE", "LOOK AT IT"]
    assert shares_of(" ".join(said), guesses) == said


@given(TEXT, st.lists(TEXT, min_size=1, max_size=5))
def test_no_letter_is_lost_or_repeated(text, guesses):
    shares = shares_of(text, guesses)
    assert len(shares) == len(guesses)
    assert "".join("".join(shares).split()) == "".join(text.split())


@given(st.integers(0, 60_000), st.sampled_from([2.0, 12.0]))
def test_pieces_cover_the_audio_and_none_is_too_long(length, longest):
    pieces = cut_at_pauses(torch.randn(length), 1000, longest)
    assert (pieces[0].start, pieces[-1].stop) == (0, length)
    assert all(a.stop == b.start for a, b in pairwise(pieces))
    assert all(piece.stop - piece.start <= 1000 * longest for piece in pieces)


def test_a_long_recording_is_cut_between_its_sentences(real_whisper):
    parts = [torch.nn.functional.pad(x, (0, 9000)) for x in spoken(ENGLISH, "en-us")]
    ends = [0, *accumulate(map(len, parts))]
    pieces = cut(real_whisper, torch.cat(parts), " ".join(ENGLISH).upper())
    assert len(pieces) > 3
    assert " ".join(piece.text for piece in pieces) == " ".join(ENGLISH).upper()
    for span, text in pieces:
        first, stop = (
            min(range(len(ends)), key=lambda n: abs(ends[n] - x)) for x in (span.start, span.stop)
        )
        assert span.stop == pytest.approx(ends[stop], abs=16000)
        assert text == " ".join(ENGLISH[first:stop]).upper()

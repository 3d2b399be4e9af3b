import copy
import pickle

import pytest
import torch
from torch.testing import assert_close

from adapt.errors import AdaptError


@pytest.fixture
def waveform(speech):
    return speech[0][0, : speech[1][0]]


def through(stream, waveform, size):
    return torch.cat([*map(stream.push, waveform.split(size)), stream.flush()])


@torch.no_grad()
def test_one_long_block_is_the_offline_result(frontend, waveform):
    found = through(frontend.stream(block=60), waveform, 5000)
    assert_close(found, frontend(waveform[None])[0][0], atol=5e-3, rtol=1e-3)


@pytest.mark.parametrize("name", ["default", "ivectors"])
@torch.no_grad()
def test_with_a_state_short_blocks_are_the_offline_result(fitted, name, speech, waveform):
    frontend = fitted(name)
    state = frontend.enroll(*speech)
    found = through(frontend.stream(block=0.03, state=state), waveform, 700)
    assert_close(found, frontend(waveform[None], state=state)[0][0], atol=5e-3, rtol=1e-3)


def test_chunk_sizes_do_not_matter_and_the_look_ahead_is_as_stated(frontend, waveform):
    stream, pieces, delays = frontend.stream(), [], []
    for number, chunk in enumerate(waveform.split(80), start=1):
        pieces.append(stream.push(chunk))
        delays.append((80 * number - 160 * sum(map(len, pieces))) / 16000)
    assert stream.look_ahead - 0.011 < max(delays) <= stream.look_ahead
    assert_close(torch.cat([*pieces, stream.flush()]), through(frontend.stream(), waveform, 9001))


def test_memory_is_constant(frontend, waveform):
    def size():
        return len(pickle.dumps(copy.deepcopy(stream)))

    stream = frontend.stream(block=1)
    stream.push(waveform[:16000].repeat(9))  # until every step holds its whole context
    before = size()
    stream.push(waveform[:16000].repeat(5))
    assert abs(size() - before) < 200


def test_forgetting_follows_a_change_of_speaker(fitted, speech):
    frontend = fitted("default")
    first, second = (speech[0][row, : speech[1][row]] for row in (0, 2))

    def distance(half_life):
        found = []
        for before in (0.1 * first, second):
            stream = frontend.stream(block=0.5, half_life=half_life)
            found.append([through(stream, audio, 8000) for audio in (before, *[second] * 4)][-1])
        return (found[0] - found[1]).square().mean()

    assert distance(1.5) < 0.3 * distance(None)


def test_a_bad_chunk_is_refused_and_spoils_nothing(fitted, waveform):
    stream = fitted("default").stream()
    for chunk in (waveform[None], waveform.long(), waveform * torch.nan):
        with pytest.raises(AdaptError, match="chunk"):
            stream.push(chunk)
    assert_close(
        through(stream, waveform, 4000), through(fitted("default").stream(), waveform, 4000)
    )

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from adapt.data import CrossEnrollment, SpeakerEnrollment, UtteranceEnrollment
from adapt.data.batching import SpeechBatch, speaker_batches
from adapt.data.utterance import Utterance


def said_by(speakers):
    return [Utterance(f"{n:02}", speaker, (), None) for n, speaker in enumerate(speakers)]


def test_cross_enrolment_uses_the_start_of_the_other_half():
    first, second = CrossEnrollment(utterances=2).enrollments(said_by("ssssss"))
    assert (first.sources, first.targets) == ([3, 4], [0, 1, 2])
    assert (second.sources, second.targets) == ([0, 1], [3, 4, 5])


@pytest.mark.parametrize(
    "protocol", [SpeakerEnrollment(), UtteranceEnrollment(), CrossEnrollment(utterances=1)]
)
@given(speakers=st.text("abc", max_size=12))
def test_every_utterance_is_recognised_once_from_its_own_speaker(protocol, speakers):
    enrollments = protocol.enrollments(said_by(speakers))
    assert sorted(i for e in enrollments for i in e.targets) == list(range(len(speakers)))
    assert all(len({speakers[i] for i in e.sources + e.targets}) == 1 for e in enrollments)


def test_batches_hold_whole_speakers():
    utterances = said_by("abaac")
    groups = speaker_batches(utterances, [25_000] * 5)
    assert groups == [[0, 2, 3], [1, 4]]
    batches = [
        SpeechBatch.of([utterances[i] for i in g], [torch.ones(1, 1)] * len(g)) for g in groups
    ]
    assert [batch.speakers.tolist() for batch in batches] == [[0, 0, 0], [0, 1]]

"""Corpora, batching, noise and enrolment protocols."""

from adapt.data.an4 import An4
from adapt.data.corpus import Corpus, KaldiCorpus
from adapt.data.demo import Demo
from adapt.data.enrollment import (
    CrossEnrollment,
    ListEnrollment,
    SpeakerEnrollment,
    UtteranceEnrollment,
)
from adapt.data.librispeech import Librispeech
from adapt.data.noise import Noise
from adapt.data.several import SeveralCorpora
from adapt.data.speechocean import Speechocean

__all__ = [
    "An4",
    "Corpus",
    "CrossEnrollment",
    "Demo",
    "KaldiCorpus",
    "Librispeech",
    "ListEnrollment",
    "Noise",
    "SeveralCorpora",
    "SpeakerEnrollment",
    "Speechocean",
    "UtteranceEnrollment",
]

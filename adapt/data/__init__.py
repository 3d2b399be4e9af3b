"""Corpora, batching, noise and enrolment protocols.

They are imported when they are asked for, since a corpus brings the classical search with it.
"""

from typing import TYPE_CHECKING

from adapt.lazy import lazy_names

if TYPE_CHECKING:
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
__getattr__ = lazy_names(
    {
        "adapt.data.an4": "An4",
        "adapt.data.corpus": "Corpus KaldiCorpus",
        "adapt.data.demo": "Demo",
        "adapt.data.enrollment": "CrossEnrollment ListEnrollment SpeakerEnrollment "
        "UtteranceEnrollment",
        "adapt.data.librispeech": "Librispeech",
        "adapt.data.noise": "Noise",
        "adapt.data.several": "SeveralCorpora",
        "adapt.data.speechocean": "Speechocean",
    }
)

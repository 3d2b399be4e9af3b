"""LibriSpeech (Panayotov et al., ICASSP 2015): audiobooks in English, read by adults."""

from pathlib import Path

from adapt.data.corpus import KaldiCorpus
from adapt.errors import AdaptError


class Librispeech(KaldiCorpus):
    """Parts of the LibriSpeech corpus of audiobooks.

    Its splits are Kaldi data folders under `root`, or any other form that can be read.
    """

    language = "en"

    def _default_root(self) -> Path:
        raise AdaptError("LibriSpeech is not downloaded for you: name its folder in data.root")

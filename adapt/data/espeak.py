"""The few calls into eSpeak NG that the demo corpus needs. See its `speak_lib.h`."""

import ctypes
from functools import cache

import numpy as np

from adapt.errors import AdaptError

_SYNCHRONOUS_OUTPUT, _UTF8, _RATE, _PITCH = 2, 1, 1, 3
_SPACE_BETWEEN_PHONES = ord(" ") << 8
_Callback = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.POINTER(ctypes.c_short), ctypes.c_int, ctypes.c_void_p
)


class Espeak:
    """The library has global state: get the one instance from `espeak`, and use one thread."""

    def __init__(self) -> None:
        try:
            import espeakng_loader
        except ImportError:
            raise AdaptError(
                "data=demo needs the extra `demo`: pip install espeakng-loader"
            ) from None
        self._library = ctypes.CDLL(espeakng_loader.get_library_path())
        self._library.espeak_TextToPhonemes.restype = ctypes.c_char_p
        data = espeakng_loader.get_data_path().encode()
        self.sample_rate: int = self._library.espeak_Initialize(_SYNCHRONOUS_OUTPUT, 0, data, 0)
        self._library.espeak_ng_SetRandSeed(ctypes.c_long(1))  # It would use the clock.
        self._chunks: list[bytes] = []
        self._callback = _Callback(self._collect)
        self._library.espeak_SetSynthCallback(self._callback)

    def phones(self, word: str, voice: str) -> list[str]:
        """Without stress marks."""
        self._select(voice)
        text = ctypes.c_char_p(word.encode())
        spelled = self._library.espeak_TextToPhonemes(
            ctypes.byref(text), _UTF8, _SPACE_BETWEEN_PHONES
        )
        return spelled.decode().translate(str.maketrans("", "", "',;")).split()

    def say(self, text: str, voice: str, words_per_minute: int, pitch: int) -> np.ndarray:
        """Samples in [-1, 1]. `pitch` runs from 0 to 100."""
        self._select(voice)
        self._library.espeak_SetParameter(_RATE, words_per_minute, 0)
        self._library.espeak_SetParameter(_PITCH, pitch, 0)
        self._chunks.clear()
        encoded = text.encode()
        size = ctypes.c_size_t(len(encoded) + 1)
        self._library.espeak_Synth(encoded, size, 0, 0, 0, _UTF8, None, None)
        return np.frombuffer(b"".join(self._chunks), np.int16).astype(np.float32) / 32768

    def _select(self, voice: str) -> None:
        if self._library.espeak_SetVoiceByName(voice.encode()):
            raise AdaptError(f"eSpeak NG has no voice {voice}")

    def _collect(self, samples: ctypes.c_void_p, count: int, events: int) -> int:
        if count > 0:
            self._chunks.append(ctypes.string_at(samples, 2 * count))
        return 0


@cache
def espeak() -> Espeak:
    return Espeak()

import io

import numpy as np
import pytest
import soundfile
import torch
from torch.testing import assert_close

from adapt import AdaptError, Decoding
from adapt.api.audio import is_one_recording, sound_of
from tests.formats.test_films import write_film
from tests.networks import noise_of

WHOLE = (noise_of(1) * 32768).short().numpy()
FLOATS = WHOLE.astype(np.float32) / 32768


def test_every_form_gives_the_same_samples(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", WHOLE, 16000)
    content, stereo = path.read_bytes(), np.stack([FLOATS, FLOATS])
    with path.open("rb") as file:
        files = path, str(path), content, bytearray(content), io.BytesIO(content), file
        arrays = WHOLE, FLOATS, FLOATS.astype(float), torch.tensor(FLOATS), stereo, stereo.T
        for audio in (*files, *((samples, 16000) for samples in arrays)):
            assert is_one_recording(audio)
            sound = sound_of(audio, "it")
            assert sound.seconds() == 1
            assert_close(sound.speech(16000), torch.tensor(FLOATS))
            assert_close(sound.read(16000, 0.5, 9)[0], torch.tensor(FLOATS[8000:]))
            assert len(sound.speech(8000)) == 8000
    assert not is_one_recording([path, path])
    assert not is_one_recording((path, path))


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (FLOATS, "is a ndarray, and audio must be"),
        (None, "is a NoneType"),
        ((FLOATS, 16), "a sample rate is from"),
        ((WHOLE.astype(float), 16000), "from -1 to 1"),
        ((FLOATS * np.nan, 16000), "must be finite"),
        ((WHOLE.astype(int), 16000), "not int64"),
        ((np.zeros((80, 3000)), 16000), "not the shape of samples"),
        (io.StringIO("text"), "binary mode"),
    ],
)
def test_what_would_be_misread_is_refused(audio, message):
    with pytest.raises(AdaptError, match=message):
        sound_of(audio, "it")


def test_16_bit_values_in_an_int32_array_are_scaled_as_such_with_a_note(caplog):
    assert_close(sound_of((WHOLE.astype(np.int32), 16000), "it").speech(16000).numpy(), FLOATS)
    assert "it holds 16-bit values" in caplog.text


@pytest.mark.parametrize("shape", [(0,), (0, 2), (2, 0)])
def test_an_empty_array_has_no_words(whisper, shape):
    assert whisper.transcribe((np.zeros(shape, np.float32), 16000)).text == ""


def test_a_correction_hears_the_track_of_a_film_that_a_transcript_does(whisper, tmp_path, caplog):
    write_film(path := tmp_path / "film.mkv", "mp2", [("eng", True), ("ger", False)])
    whisper.correct(path, "Ab.", language="de", decoding=Decoding(guard=False, beams=1))
    assert "only track 2" in caplog.text
    assert "only track 1" not in caplog.text

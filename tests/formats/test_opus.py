import io

import pytest
import soundfile
import torch

from adapt.formats.audio.opus import opus_bytes


@pytest.mark.parametrize("length", [4001, 16000])
def test_libsndfile_reads_back_the_same_sound_with_no_delay_or_padding(length):
    tone = 0.3 * torch.sin(torch.arange(length) ** 1.2 / 40)
    found, rate = soundfile.read(io.BytesIO(opus_bytes(tone, 16000, 36_000)), dtype="float32")
    assert (len(found), rate) == (length, 16000)
    assert (torch.from_numpy(found) - tone).norm() < 0.2 * tone.norm()

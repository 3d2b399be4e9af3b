"""lhotse's cuts and Hugging Face's datasets, as speech to fit a frontend or to enrol on."""

import io
from dataclasses import dataclass
from itertools import cycle

import lhotse
import numpy as np
import pytest
import soundfile

from adapt.api.recordings import read_recordings
from adapt.data.readers import corpus_objects
from adapt.data.readers.corpus_objects import read_corpus_object
from adapt.errors import AdaptError

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 16000)).astype(np.float32)


@pytest.fixture
def cut(tmp_path):
    """A second in two channels, with a supervision in each."""
    soundfile.write(tmp_path / "two.wav", NOISE.T, 16000, "FLOAT")
    cut = lhotse.Recording.from_file(tmp_path / "two.wav").to_cut()
    cut.supervisions = [
        lhotse.SupervisionSegment(f"u{n}", "two", 0.1 + n / 4, 0.25, n, f"go {n}", speaker="ann")
        for n in (0, 1)
    ]
    return cut


def test_each_supervision_is_its_span_of_its_channel(cut):
    found = read_recordings(lhotse.CutSet([cut]), 16000)
    assert [(x.id, x.text) for x in found] == [("u0", "go 0"), ("u1", "go 1")]
    np.testing.assert_array_equal(
        [x.samples for x in found], [NOISE[0, 1600:5600], NOISE[1, 5600:9600]]
    )


def test_perturbed_and_mixed_cuts_sound_as_in_lhotse(cut):
    one, other = (x.drop_supervisions() for x in cut.to_mono())
    cuts = [one.perturb_volume(0.5), one.mix(other, 0.2, snr=10), one.resample(8000)]
    for utterance, expected in zip(read_corpus_object(cuts), cuts, strict=True):
        samples, rate = utterance.load()
        assert (rate, utterance.words) == (expected.sampling_rate, None)
        np.testing.assert_array_equal(samples, expected.load_audio()[0])


def test_a_supervision_that_a_window_cuts_loses_its_text(cut):
    found = read_corpus_object(cut.cut_into_windows(0.5))
    assert [(u.words, len(u.load()[0])) for u in found] == [
        (("go", "0"), 4000),
        (None, 2400),
        (None, 1600),
    ]


def test_an_endless_stream_is_read_only_so_far(cut, monkeypatch, caplog):
    monkeypatch.setattr(corpus_objects, "_MOST_STREAMED_BYTES", 5000)
    assert len(read_corpus_object(lhotse.CutSet([cut]).repeat())) == 6
    assert "the first 3 entries" in caplog.text


def test_what_is_wrong_with_cuts_is_named(cut, tmp_path):
    (tmp_path / "two.wav").unlink()
    for speech, message in (
        (lhotse.CutSet([cut]), "u0 cannot be read"),
        (lhotse.CutSet(), "has no utterances"),
        (lhotse.RecordingSet([cut.recording]), "CutSet.from_manifests"),
    ):
        with pytest.raises(AdaptError, match=message):
            read_recordings(speech, 16000)


@dataclass
class Audio:
    __module__ = "datasets"
    decode: bool = True


@dataclass
class Rows:
    """As much of a dataset as is used, for machines that lack the library."""

    rows: list
    features: dict

    def with_format(self, _):
        return self

    def cast_column(self, name, feature):
        return type(self)(self.rows, self.features | {name: feature})

    def select_columns(self, names):
        return [{name: row[name] for name in names} for row in self.rows]

    def __getitem__(self, index):
        assert not any(feature.decode for feature in self.features.values())
        return self.rows[index]


@pytest.fixture(params=["Dataset", "IterableDataset", "real Dataset", "real IterableDataset"])
def dataset_of(request):
    def make(rows, typed=None):
        if not request.param.startswith("real"):
            kind = type(request.param, (Rows,), {"__module__": "datasets"})
            return kind(rows, {typed: Audio()} if typed else {})
        datasets = pytest.importorskip("datasets")
        made = datasets.Dataset(datasets.table.InMemoryTable.from_pylist(rows), fingerprint="test")
        made = made.cast_column(typed, datasets.Audio()) if typed else made
        return made.to_iterable_dataset() if "Iterable" in request.param else made

    return make


def test_a_datasets_audio_may_be_bytes_or_files_and_a_bad_row_is_left_out(
    dataset_of, tmp_path, caplog
):
    soundfile.write(content := io.BytesIO(), NOISE[0], 16000, "FLOAT", format="WAV")
    soundfile.write(tmp_path / "b.wav", NOISE[1], 16000, "FLOAT")
    sounds = (content.getvalue(), "a.wav"), (None, str(tmp_path / "b.wav")), (b"text", None)
    rows = [
        {"file": "gone.flac", "sound": {"bytes": held, "path": path}, "Sentence": text, "spk": n}
        for n, ((held, path), text) in enumerate(zip(sounds, cycle(["Go on.", None])))
    ]
    found = read_recordings(dataset := dataset_of(rows, "sound"), 16000)
    assert [(x.id, x.text) for x in found] == [("row-0", "Go on."), ("row-1", "")]
    np.testing.assert_array_equal([x.samples for x in found], NOISE)
    assert "row-2" in caplog.text
    assert "taken for one: 0, 1, 2" in caplog.text
    assert dataset.features["sound"].decode


def test_a_dataset_may_hold_samples_or_name_spans_of_files(dataset_of, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", NOISE[0], 16000, "FLOAT")
    for row in (
        {"audio": {"array": NOISE[0, 8000:12000].tolist(), "sampling_rate": 16000}},
        {"audio_filepath": str(path), "offset": 0.5, "duration": 0.25},
    ):
        (found,) = read_recordings(dataset_of([row]), 16000)
        np.testing.assert_array_equal(found.samples, NOISE[0, 8000:12000])
    with pytest.raises(AdaptError, match="has text, and needs a column of the type Audio"):
        read_corpus_object(dataset_of([{"text": "go"}]))

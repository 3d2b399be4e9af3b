import hashlib
import http.server
import io
import shlex
import socket
import tarfile
import threading

import numpy as np
import pytest
import soundfile

from adapt.data import An4, Speechocean
from adapt.data.readers.kaldi_folder import read_kaldi_folder
from adapt.errors import AdaptError
from tests.search.ngram_tables import tables_of


def audio(kind="WAV"):
    buffer = io.BytesIO()
    soundfile.write(buffer, np.zeros(16000), 16000, format=kind)
    return buffer.getvalue()


def lay_out(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serves a tar archive of files on loopback. Gives the `url` and `sha256` arguments."""
    monkeypatch.setenv("ADAPT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    bodies = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(bodies.pop())  # A second request fails.

    def publish(files):
        buffer = io.BytesIO()
        with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
            for name, content in files.items():
                content, member = (
                    content.encode() if isinstance(content, str) else content,
                    tarfile.TarInfo(name),
                )
                member.size = len(content)
                tar.addfile(member, io.BytesIO(content))
        bodies.append(buffer.getvalue())
        url = f"http://127.0.0.1:{server.server_port}/corpus.tar.gz"
        return {"url": url, "sha256": hashlib.sha256(bodies[-1]).hexdigest()}

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield publish
        server.shutdown()


def test_the_original_an4_is_downloaded_once_and_read(serve):
    release = serve(
        {
            "an4/etc/an4.dic": "GO  G OW\n",
            "an4/etc/an4.ug.lm": "\\data\\\nngram 1=2\n\\1-grams:\n-1 </s>\n-1 STOP\n\\end\\\n",
            "an4/etc/an4_train.fileids": "an4_clstk/fash/an251-fash-b\n",
            "an4/etc/an4_train.transcription": "<s> GO </s> (an251-fash-b)\n",
            "an4/wav/an4_clstk/fash/an251-fash-b.sph": audio("NIST"),
        }
    )
    for corpus in An4(**release), An4(**release):
        (utterance,) = corpus.train
        assert (utterance.id, utterance.words) == ("fash-an251-fash-b", ("GO",))
        assert len(utterance.load()[0]) == 16000
        assert corpus.language_model.words == {"STOP"}


def test_the_original_speechocean_loses_its_stress_marks_and_gets_a_bigram(serve):
    files = {
        "resource/lexicon.txt": "A\tAH0\nA\tAH1\nBEE\tB IY1\n",
        "train/wav.scp": "000010011\tWAVE/SPEAKER0001/000010011.WAV\n",
        "train/text": "000010011\tA BEE\n",
        "train/utt2spk": "000010011 0001\n",
        "WAVE/SPEAKER0001/000010011.WAV": audio(),
    }
    corpus = Speechocean(**serve({f"speechocean762/{name}": c for name, c in files.items()}))
    assert [variant.phones for variant in corpus.lexicon.pronunciations["A"]] == [("AH",)]
    assert ("A", "BEE") in tables_of(corpus.language_model)[0]
    assert len(corpus.train[0].load()[0]) == 16000


def test_bad_downloads_leave_nothing_behind(serve, tmp_path):
    with pytest.raises(AdaptError, match="has SHA-256"):
        _ = An4(**serve({"an4/x": "x"}) | {"sha256": "0" * 64}).root
    with pytest.raises(AdaptError, match="outside its folder"):
        _ = An4(**serve({"../../stray": "x"})).root
    assert list((tmp_path / "cache").iterdir()) == []


def test_being_offline_is_explained(serve):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(AdaptError, match=r"cannot download.*offline.*data\.root"):
            _ = An4(url=f"http://127.0.0.1:{deaf.getsockname()[1]}/an4.tar.gz").root


def test_the_shared_copies(shared):
    an4 = An4(shared / "data" / "an4", url="", dev_fold=0)
    train, dev = ({u.speaker for u in an4.utterances(split)} for split in ("train", "dev"))
    assert (len(train), len(dev), len(train | dev)) == (59, 15, 74)
    assert sum(len(utterance.words) for utterance in an4.test) == 773
    speechocean = Speechocean(shared / "data" / "speechocean762", url="")
    assert (len(speechocean.train), len(speechocean.language_model.words)) == (2500, 2604)
    assert speechocean.test[0].load()[1] == 16000


def test_segments_spaces_in_paths_and_missing_pieces(tmp_path):
    files = {
        "my audio.wav": audio(),
        "data/wav.scp": "r my audio.wav",
        "data/segments": "b r 0.5 -1\na r 0 0.25",
        "data/text": "a\nlost HELLO",
    }
    a, b, lost = read_kaldi_folder(lay_out(tmp_path, files) / "data")
    assert (len(a.load()[0]), len(b.load()[0])) == (4000, 8000)
    assert (a.words, b.words, lost.words, a.speaker) == ((), None, ("HELLO",), "a")
    with pytest.raises(AdaptError, match="no audio is listed"):
        lost.load()


def test_commands_run_only_when_allowed(tmp_path):
    command = f"cat {shlex.quote(str(tmp_path / 'a.wav'))} |"
    lay_out(tmp_path, {"a.wav": audio(), "wav.scp": f"a {command}"})
    with pytest.raises(AdaptError, match=r"wav\.scp, line 1.*data\.allow_commands=true"):
        read_kaldi_folder(tmp_path)
    assert len(read_kaldi_folder(tmp_path, allow_commands=True)[0].load()[0]) == 16000


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"wav.scp": "a a.wav\nb"}, "wav.scp, line 2: expected an id and an audio file"),
        ({"utt2spk": "a"}, "utt2spk, line 1: expected an utterance and its speaker"),
        ({"utt2spk": "b s"}, "wav.scp, line 1: a has no speaker"),
        ({"segments": "u a 2 1"}, "segments, line 1: 2 to 1 is not a span"),
        ({"segments": "u a 0 x"}, "segments, line 1: expected an utterance"),
        ({"segments": "u z 0 1"}, "segments, line 1: recording z is not in wav.scp"),
    ],
)
def test_malformed_folders_are_explained(tmp_path, files, message):
    with pytest.raises(AdaptError, match=message):
        read_kaldi_folder(lay_out(tmp_path, {"wav.scp": "a a.wav", **files}))

import gc
import os
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import soundfile
import torch
from hypothesis import settings

from adapt.data import Demo
from adapt.errors import AdaptError
from adapt.formats.audio import read_at_rate
from adapt.formats.kaldi import read_model
from adapt.formats.networks.folders import NetworkFolder
from adapt.formats.sphinx.model import SphinxModel
from adapt.formats.text import read_table
from tests import repeated_work
from tests.quick_tier import is_quick

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # Hydra makes many small objects.
if "PYTEST_XDIST_WORKER" in os.environ:  # The other workers have the other cores.
    torch.set_num_threads(1)
    os.environ["OMP_NUM_THREADS"] = "1"  # for the processes that tests start
if not torch.cuda.is_available():  # Triton reads this when it is imported.
    os.environ["TRITON_INTERPRET"] = "1"


def pytest_ignore_collect(collection_path, config):
    """`-m gpu` imports only the files that have such tests, and so none of the oracles."""
    if config.option.markexpr != "gpu":
        return None
    files = collection_path.rglob("test_*.py") if collection_path.is_dir() else [collection_path]
    return not any(b"mark.gpu" in path.read_bytes() for path in files) or None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if is_quick(item.nodeid):
            item.add_marker(pytest.mark.quick)
    # The longest files go first, so that no worker is left with them while the others idle. Only
    # one of the first two needs the demo's model, so neither waits while the other trains it.
    first = (
        "tests/cli/test_commands.py",
        "tests/cli/test_real_whisper.py",
        "tests/cli",
        "tests/serve",
    )
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in first])


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("needs a CUDA device, and torch finds none")


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@pytest.fixture(scope="module", autouse=True)
def _little_to_collect():
    """Each collection of garbage would otherwise walk all that the earlier files have imported."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """The same for all of xdist's workers."""
    folder = tmp_path_factory.getbasetemp()
    return folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder


@pytest.fixture(scope="session", autouse=True)
def _private_cache(common_folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ADAPT_CACHE", str(common_folder / "cache"))
        # No test may download the default model.
        patch.setattr("adapt.cli.parsing.default_source.DEFAULT_SOURCE", "openai/whisper-tiny")
        repeated_work.remember_with(patch)
        # eSpeak's sound depends on what it has said before, so the corpus is made first.
        assert Demo().root.is_dir()
        yield


def _absent(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def sctk():
    return shutil.which("sctk") or _absent("Debian's sctk")


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or _absent("Debian's chromium")


@pytest.fixture(scope="session")
def tiny(whisper_tiny):
    import adapt

    return adapt.load(whisper_tiny, device="cpu")


@pytest.fixture(scope="session")
def shared():
    """Real speech and Kaldi's outputs, in a folder beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    return folder if folder.is_dir() else _absent("../shared")


@pytest.fixture(scope="session")
def clear_sentences(shared):
    """Two that Whisper tiny is sure of, at 16 kHz.

    "He tried to think how it could be." and "A voice from beyond the world was calling."
    """
    names = "1089-134686-0014", "1089-134691-0019"
    paths = (shared / f"data/librispeech/audio/1089/{name}.opus" for name in names)
    return [read_at_rate(path, 16000, 0.0, None, None) for path in paths]


@pytest.fixture(scope="session")
def sphinx():
    """The model in PocketSphinx's wheel."""
    import pocketsphinx  # A machine that runs only the GPU's tests may lack the oracles.

    return SphinxModel(Path(pocketsphinx.get_model_path("en-us/en-us")))


@pytest.fixture(scope="session")
def kaldi(shared):
    """Kaldi's SAT system on AN4, and what its programs computed for two speakers."""
    import kaldiio

    folder = shared / "reference" / "kaldi-an4"

    def ark(name):
        pairs = kaldiio.load_ark(str(folder / "expected" / name))
        return {key: torch.tensor(matrix) for key, matrix in pairs}

    def integers(name):
        table = read_table(folder / "expected" / name)
        return {key: torch.tensor([*map(int, line.fields[1:])]) for key, line in table.items()}

    return SimpleNamespace(
        folder=folder,
        ark=ark,
        integers=integers,
        features=ark("feats.ark"),
        model=read_model(folder / "model" / "final.mdl"),
        first_pass_model=read_model(folder / "model" / "final.alimdl"),
    )


@pytest.fixture(scope="session")
def toy_whisper(tmp_path_factory):
    from tests.networks import write_whisper

    return write_whisper(tmp_path_factory.mktemp("whisper"))


@pytest.fixture(scope="session")
def toy_ctc(tmp_path_factory):
    from tests.networks import write_ctc

    return write_ctc(tmp_path_factory.mktemp("ctc"))


@pytest.fixture(scope="session")
def toy_transducer(tmp_path_factory):
    import transformers

    from tests.networks import write_transducer

    if not hasattr(transformers, "ParakeetForTDT"):
        pytest.skip(f"transformers {transformers.__version__} has no transducers")
    return write_transducer(tmp_path_factory.mktemp("transducer"))


@pytest.fixture
def _no_verdict(monkeypatch):
    """A random network's errors rise or fall by chance, and a rise would discard its changes."""
    from adapt.neural.enrol.verdict import verdict_of

    monkeypatch.setattr(
        "adapt.neural.enrol.trial.verdict_of",
        lambda *given: replace(verdict_of(*given), outcome="too little to tell"),
    )


@pytest.fixture
def clock(monkeypatch):
    """A stream's hypothesis seems to take its `step`, whatever the machine's speed."""
    clock = SimpleNamespace(now=0.0, step=0.0)

    def monotonic():
        clock.now += clock.step
        return clock.now

    monkeypatch.setattr("adapt.api.stream.time", SimpleNamespace(monotonic=monotonic))
    return clock


def _from_the_hub(name):
    try:
        NetworkFolder(name)
    except AdaptError:
        _absent(f"{name} from the Hugging Face Hub")
    return name


@pytest.fixture(scope="session")
def whisper_tiny():
    return _from_the_hub("openai/whisper-tiny")


@pytest.fixture(scope="session")
def wav2vec2():
    return _from_the_hub("facebook/wav2vec2-base-960h")


@pytest.fixture(scope="session")
def toy_corpus(tmp_path_factory):
    """Two speakers, and no lexicon."""
    from tests.networks import noise_of

    root = tmp_path_factory.mktemp("corpus")
    for number in range(8):
        (folder := root / "train" / f"s{number % 2}").mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / f"{number}.wav", noise_of(1, number).numpy(), 16000)
        (folder / f"{number}.txt").write_text(["A CAB", "BAD"][number // 4])
    return "data=kaldi", f"data.root={root}", "data.test=train"

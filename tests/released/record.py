"""Writes the files that a release stores: `python -m tests.released.record FOLDER`, at that one."""

import contextlib
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
import transformers
from safetensors.torch import save_file

from adapt import Frontend, attach
from adapt.formats.sphinx import arrays
from adapt.formats.sphinx.definition import Definition
from adapt.formats.sphinx.features import read_features
from tests.commands import run_command
from tests.networks import write_ctc, write_whisper
from tests.released import tones
from tests.released.speakers import write_speakers


def run(*arguments):
    done = run_command(*arguments)
    assert done.status is None, done.status
    return done


def write_sphinx_model(folder):
    """A Gaussian for each state, from the frames of one utterance."""
    folder.mkdir()
    (folder / "feat.params").write_text("-feat 1s_c\n-cmn batch\n")
    extractor, cmvn, *_ = read_features(folder)[0]
    frames = cmvn(*extractor(torch.tensor(tones.samples_of(6))[None] / 32768))[0]
    means = torch.stack([frames[start : start + 10].mean(0) for start in (2, 55, 20)])
    means = means.repeat_interleave(3, 0)[:, None].numpy()
    contexts, states = np.array([[3, 1, 0, 0]]), np.array([*np.arange(9).reshape(3, 3), [3, 4, 5]])
    definition = Definition(
        ("SIL", "h", "l"), np.arange(3) == 0, contexts, np.zeros(4, int), states, False
    )
    for name, content in {
        "mdef": definition.to_bytes(binary=False),
        "means": arrays.gaussians_bytes([means]),
        "variances": arrays.gaussians_bytes([means * 0 + frames.var(0).numpy()]),
        "mixture_weights": arrays.cube_bytes(np.ones((9, 1, 1))),
        "transition_matrices": arrays.cube_bytes((np.eye(3, 4) + np.eye(3, 4, 1))[None]),
    }.items():
        (folder / name).write_bytes(content)


def write_network_files():
    write_ctc(Path("ctc"))
    for name, settings in tones.NETWORK_RUNS.items():
        run("train", *settings, f"out=results/{name}")
    run("evaluate", *tones.NETWORK_SWEEP, "out=unused")
    save_file(attached_outputs(), "attached.safetensors")


def write_enrolled_files():
    """Adapted folders of both families, a prior with a curvature, and a sweep of `tune`."""
    write_ctc(Path("ctc"))
    write_whisper(Path("whisper"))
    run("train", *tones.WHISPER_PRIOR, "out=prior")
    run("evaluate", *tones.WHISPER_SWEEP, "out=unused")
    for name, settings in tones.ENROLLED.items():
        run("enroll", *settings, "speech=corpus/u06.wav", "verify=false", f"out={name}")
    config = Path("adapter/adapter_config.json")  # It names this machine's folders.
    config.write_text(config.read_text().replace(f"{Path.cwd()}/", ""))


@torch.no_grad()
def attached_outputs():
    """A speaker's state under the stored prior, and the scores that the model then gives."""
    model = transformers.AutoModelForCTC.from_pretrained("ctc")
    state = attach(model, "results/auto").enroll("corpus/u06.wav", "LOW HIGH", verify=False)
    audio = torch.tensor(tones.samples_of(9))[None] / 4000
    return {"state": state, "logits": model(audio).logits}


def write_gmm_files():
    write_sphinx_model(Path("sphinx"))
    for name, settings in tones.RUNS.items():
        run("train", *settings, f"out=results/{name}")
    run("train", *tones.SWEEP, "out=unused")
    run("enroll", *tones.ENROLMENT, "prior=results/mean_voice", "out=enrolled")
    audio = torch.tensor(tones.samples_of(9))[None] / 32768
    for name, settings in tones.EXPORTS.items():
        run("train", *settings, "run=unused", "test=false")
        run("export", *settings, "run=unused", f"out=frontends/{name}")
        frontend = Frontend.load(folder := Path("frontends", name)).requires_grad_(False)
        (state := frontend.enroll(audio, speakers=["ann"])).save(folder / "state.safetensors")
        features = frontend(audio[:, :8000], state=state)[0]
        save_file({"features": features.contiguous()}, folder / "expected.safetensors")
    for path in Path("run/stages").iterdir():  # Those of the training split are large.
        if path.name.startswith(("features", "spectra")) and path.stat().st_size > 100_000:
            path.unlink()


def main(folder):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        tones.write_corpus()
        STORED_FILES[folder.name]()
        for unwanted in ("corpus", "unused", "run/stages/.locks"):
            shutil.rmtree(unwanted, ignore_errors=True)
        Path("sweep/multirun.yaml").unlink(missing_ok=True)  # It names this machine's folders.
        shutil.copytree(scratch, folder)


# What each release was the first to store.
STORED_FILES = {
    "release_1": write_gmm_files,
    "release_2": write_network_files,
    "release_5": write_enrolled_files,
    "release_6": write_speakers,
}

if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())

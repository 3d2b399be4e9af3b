"""Recognisers that `adapt enroll` does not open also save themselves adapted."""

import torch
from torch.testing import assert_close

from adapt import Frontend
from adapt.cli.jobs import Job
from adapt.formats.checkpoint import load_checkpoint
from adapt.frontend import FrontendState
from adapt.methods.affine.affine_adapter import transform_features
from adapt.recipes.gmm.system import System
from adapt.recipes.recognition.enrolment import enroll_on_all, enroll_speaker, listen_once
from benchmarks.runs import config_of
from examples.neural import NetworkKind


def saved(job, utterances, out):
    """The recogniser, and an enrolment like the one that it saved."""
    with job.workspace.passes as passes:
        job.recipe.load(train=True)
        recogniser = job.recipe.recogniser()
        enroll_speaker(recogniser, utterances, job.protocol, out, passes)
        (batch,) = listen_once(recogniser, utterances, passes).batches
    return recogniser, enroll_on_all(recogniser, batch, range(len(utterances)), job.protocol)


def test_a_trained_gmm_scores_as_its_method_does(tiny_run, tmp_path):
    job = Job(config_of(*tiny_run, "model=mono", "adapt=series", "adapt.first.form=diagonal"))
    recogniser, enrolled = saved(job, tiny_run.utterances[:4], tmp_path)
    stored, frames = load_checkpoint(tmp_path / "system.safetensors"), enrolled.batch.frames[:50]
    model, adapted = recogniser.adapter.adapt(recogniser.system.model, frames, enrolled.state)
    moved = transform_features(frames[None], stored.tensors["transform"][None])[0]
    assert_close(System.from_checkpoint(stored).model(moved), model(adapted), atol=0.01, rtol=1e-4)
    assert not torch.allclose(model(adapted), recogniser.system.model(frames), atol=1)


def test_the_examples_network_keeps_its_frontend_and_the_speaker(tiny_run, tmp_path):
    small = "model=mono", "inputs=plain", "network.width=8", "network.epochs=3"
    job = Job(config_of(*tiny_run, *small, name="neural"), NetworkKind())
    recogniser, enrolled = saved(job, tiny_run.utterances[:4], tmp_path)
    state, audio = FrontendState.load(tmp_path / "speaker.safetensors"), enrolled.batch.samples[0]
    expected = recogniser.model.frontend(audio[None], state=enrolled.state[0].state)
    assert_close(Frontend.load(tmp_path)(audio[None], state=state), expected)
    weights = load_checkpoint(tmp_path / "network.safetensors").tensors
    assert_close(weights, recogniser.model.state_dict())

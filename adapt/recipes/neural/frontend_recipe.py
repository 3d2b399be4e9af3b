"""`reconstruct` and `mvn_structured` for a network: they train a frontend to go before it."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from adapt.data.listening import hear
from adapt.data.utterance import Utterance, describe_audio
from adapt.features.whisper import WhisperFbank
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.frontend import Frontend
from adapt.frontend.fitting import fit_chain
from adapt.frontend.storage import chain_checkpoint, stored_chain
from adapt.lazy import Lazy
from adapt.methods import MaskEstimator, Reconstruction
from adapt.methods.noise.mask_training import tune_through
from adapt.methods.noise.masks import with_residue
from adapt.methods.noise.mixing import Mixed, Mixer
from adapt.neural.methods.listening_loss import listening_loss
from adapt.recipes.engine.passes import PassRunner
from adapt.recipes.frontends.mask_inputs import audio_of, describe_noises
from adapt.recipes.neural.corpus_clips import CorpusClips
from adapt.recipes.neural.frontend_recogniser import CleanedRecogniser
from adapt.recipes.neural.frontend_trial import report_on_frontend
from adapt.recipes.neural.recipe import NetworkRecipe
from adapt.recipes.recognition.recipe import MissingStageError

log = logging.getLogger(__name__)
_CLIPS_A_STEP = 2
_TUNING_RESIDUE = 0.25  # Its own, so that another `residue` needs no new training.
_TUNING_SECONDS = 3600.0  # of the training speech


@dataclass
class FrontendRecipe(NetworkRecipe):
    """`step` is as `Frontend.fit` names it, and `arguments` were built from the `settings`."""

    step: str
    settings: Mapping[str, Any]
    arguments: Mapping[str, Any]

    def load(self, *, train: bool) -> None:
        super().load(train=train)
        self._load_chain(train=train)
        late = {key: self.settings.get(key) for key in Reconstruction.late_settings}
        whole = stage_id("frontend", self.stage, late)
        report_on_frontend(self.workspace, self.recogniser(), whole, train=train)

    def _load_chain(self, *, train: bool) -> None:
        def get(stage: str, make: Callable[[], Checkpoint]) -> None:
            if not (train or run.has(stage)):
                raise MissingStageError(f"{run.path} holds no {self.method_name} for this network")
            self.stage, self.chain = stage, Frontend(*stored_chain(run.get(stage, make)))

        run, estimator = self.workspace.run, self.arguments.get("estimator")
        get(self._fitted_id(estimator), self._fit)
        if self.step != "reconstruct":
            return
        method = self._with_present_settings()
        if estimator and estimator.tuning_steps and not self.network.passes_gradients:
            log.warning("No gradient passes this network's features, so the mask is not tuned")
        elif estimator and estimator.tuning_steps:
            clips = CorpusClips.of(self.workspace, self.network, self.source.id)
            tuning = clips.id, estimator.tuning_steps, _TUNING_RESIDUE
            get(stage_id("tuned_frontend", self.stage, *tuning), partial(self._tune, clips, method))
            self._with_present_settings()

    def recogniser(self) -> CleanedRecogniser:
        parts = self.source, self.network, None, self.decoding
        return CleanedRecogniser(*parts, frontend=self.frontend())

    def frontend(self) -> Frontend:
        return self.chain

    def inputs_id(self) -> str:
        return stage_id("inputs", super().inputs_id(), self.stage)

    def _with_present_settings(self) -> Reconstruction:
        """The stored method may differ in those that its stage does not depend on."""
        step, method = self.chain.chain[self.step], Reconstruction(**self.arguments)
        method.load_state_dict(step.get_submodule("method").state_dict())
        step.method = method
        return method

    def _fitted_id(self, estimator: MaskEstimator | None) -> str:
        workspace, late = self.workspace, Reconstruction.late_settings
        settings = {key: value for key, value in self.settings.items() if key not in late}
        if estimator:
            noises = estimator.noises and describe_noises(workspace, estimator.noises)
            settings["estimator"] = settings["estimator"] | {"tuning_steps": 0, "noises": noises}
        noise = workspace.training_conditions
        speech = describe_audio(workspace.corpus.train), [u.speaker for u in workspace.corpus.train]
        return stage_id("frontend", settings, self.network.mel_bins, *speech, noise)

    def _fit(self) -> Checkpoint:
        workspace, rate = self.workspace, self.network.rate
        workspace.train_noise.load(rate)

        def read(utterance: Utterance) -> tuple[Tensor, int]:
            return hear(utterance, rate, workspace.train_noise).samples, rate

        utterances, run = workspace.corpus.train, PassRunner(workspace.passes, self.step)
        speech = (
            [partial(read, utterance) for utterance in utterances],
            [utterance.speaker for utterance in utterances],
        )
        settings = {self.step: self.arguments, "features": {"mel_bins": self.network.mel_bins}}
        sound = partial(audio_of, workspace, utterances)
        chain = fit_chain(*speech, [self.step], rate, settings, "whisper", run, sound)
        return chain_checkpoint(*chain)

    def _tune(self, clips: CorpusClips, method: Reconstruction) -> Checkpoint:
        clips = clips.sample(_TUNING_SECONDS, 1)
        clips.load()
        network, fbank = clips.network, self.chain.fbank
        assert isinstance(fbank, WhisperFbank)
        estimator, spans = method.estimator, range(len(clips.spans))
        assert estimator is not None

        def judge(mixed: Mixed, log_masks: Tensor) -> Tensor:
            cleaned = fbank.filtered(mixed.waveforms, with_residue(log_masks, _TUNING_RESIDUE))
            rows = zip(
                cleaned, mixed.speech, mixed.sample_counts.tolist(), mixed.sources, strict=True
            )
            losses = [
                listening_loss(network, denoised[:count], clean[:count], clips.spans[index].text)
                for denoised, clean, count, index in rows
            ]
            return torch.stack(losses).mean()

        # Its own filterbank stays on the CPU, where the examples are made.
        audio = audio_of(self.workspace, clips.utterances, WhisperFbank(mel_bins=fbank.mel_bins))
        mixer = Mixer(audio, estimator.noises)
        waveforms = Lazy(lambda index: clips.clip(index).samples, spans)
        run = PassRunner(self.workspace.passes, self.step, network, fbank)
        tune_through(judge, estimator, mixer, waveforms, [spans], _CLIPS_A_STEP, run)
        return chain_checkpoint(fbank, self.chain.chain)

"""The frontend that the network gets, and its features for a corpus."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import torch
from omegaconf import DictConfig
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from adapt import Frontend
from adapt.cli.gmm_models import build_method
from adapt.data.batching import by_speaker
from adapt.data.utterance import Utterance
from adapt.formats.audio import resample
from adapt.formats.checkpoint import stage_id
from adapt.frontend import FrontendState
from adapt.frontend.storage import FILE
from adapt.kernels.core.threads import parallel_map
from adapt.recipes.frontends.export import export_frontend
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.system import System


def frontend_folder(experiment: Experiment, system: System, config: DictConfig) -> Path:
    """The plain features are a frontend with no adapting step."""
    if config.frontend and config.inputs != "plain":
        return Path(config.frontend)
    steps, train = [] if config.inputs == "plain" else config.steps, experiment.corpus.train
    if steps is None:
        method = build_method(config)
        made_of = method and (
            method.settings,
            method.warps,
            method.learning and asdict(method.learning),
        )
        folder = experiment.run.path / stage_id("frontend", experiment.training_id, made_of)
    else:
        fitting = [list(steps)] + [config.kind] * (config.kind != "mfcc")
        folder = experiment.run.path / stage_id("frontend", experiment.stage_ids[0], *fitting)
    if (folder / FILE).exists():
        return folder
    if steps is not None:
        audio, speakers = [u.load for u in train], [u.speaker for u in train]
        Frontend.fit(audio, steps, speakers=speakers, kind=config.kind).save(folder)
        return folder
    if method:
        method.load(experiment, system, train=True)
    export_frontend(experiment, system, method.adapter if method else None).save(folder)
    return folder


def waveform(utterance: Utterance, frontend: Frontend) -> Tensor:
    return resample(*utterance.load(), frontend.sample_rate)


@torch.no_grad()
def features_of(
    frontend: Frontend, utterances: Sequence[Utterance], pool: bool
) -> tuple[list[Tensor], dict[str, Tensor]]:
    """If speakers `pool` their utterances, also their estimates, in the order of `by_speaker`."""

    def of_speaker(indices: list[int]) -> tuple[dict[int, Tensor], FrontendState | None]:
        audio = [waveform(utterances[index], frontend) for index in indices]
        batch = pad_sequence(audio, True), torch.tensor(list(map(len, audio)))
        state = frontend.enroll(*batch) if pool else None
        rows = zip(indices, *frontend(*batch, state=state), strict=True)
        return {index: features[:length] for index, features, length in rows}, state

    parts = parallel_map(of_speaker, by_speaker(utterances).values())
    found = {index: features for part, _ in parts for index, features in part.items()}
    states = [state.estimates for _, state in parts if state]
    estimates = {name: torch.cat([state[name] for state in states]) for name in (states or [{}])[0]}
    return [found[index] for index in range(len(utterances))], estimates

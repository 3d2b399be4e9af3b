"""An epoch of speaker-adaptive training, in which each speaker has one new voice."""

from collections.abc import Sequence
from dataclasses import replace
from random import Random
from typing import NamedTuple

from adapt.lazy import runs
from adapt.neural.core.clips import Plan, Window
from adapt.neural.core.network import Network
from adapt.neural.core.perturbations import Perturbation
from adapt.neural.methods.mean_voice import MeanVoice


class Turn(NamedTuple):
    """Whose a window is."""

    speaker: int
    perturbation: Perturbation  # which makes a new voice of theirs
    first: bool  # of this voice

    def said(self, window: Window, network: Network, random: Random) -> Window:
        """A clip that the voice would make too long keeps its speed."""
        clips = []
        for clip in window:
            fits = len(clip.samples) / self.perturbation.speed < network.longest * network.rate
            used = self.perturbation if fits else replace(self.perturbation, speed=1)
            clips.append(replace(clip, samples=used.applied_to(clip.samples, random)))
        return clips


def plan_by_voice(
    network: Network,
    method: MeanVoice,
    seconds: Sequence[float],
    owners: Sequence[int],
    random: Random,
) -> tuple[list[Plan], list[list[Turn]]]:
    """An epoch over clips of these lengths and speakers. A window holds one voice."""
    by_speaker: dict[int, list[int]] = {}
    for index, owner in enumerate(owners):
        by_speaker.setdefault(owner, []).append(index)
    voices, windows = {owner: method.augmentation.perturbation(random) for owner in by_speaker}, []
    for owner, indices in by_speaker.items():
        lengths = [seconds[index] / voices[owner].speed for index in indices]
        steps = network.plan(lengths, method.step_seconds, random)
        windows += [[indices[place] for place in window] for step in steps for window in step]
    random.shuffle(windows)
    firsts = {owners[window[0]]: window for window in reversed(windows)}

    def turn(window: list[int]) -> Turn:
        owner = owners[window[0]]
        return Turn(owner, voices[owner], firsts[owner] is window)

    # A step of `Network.plan` goes on until it is full, where a run stops short of that.
    lengths = [sum(seconds[index] for index in window) for window in windows]
    plans = list(runs(windows, lengths, method.step_seconds + sum(lengths) / len(lengths)))
    return plans, [list(map(turn, plan)) for plan in plans]

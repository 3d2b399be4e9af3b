"""Some terms together, and what turns a speaker's speech into their coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, require_positive
from adapt.learnt import Learnt, unfitted
from adapt.methods.core.speech import Segments
from adapt.methods.rdlt.ivector import IVectorExtractor, IVectorStatistics
from adapt.neural.core.changes import Changes
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import Hook, bound
from adapt.neural.speakers.components import Components, is_heard
from adapt.neural.speakers.estimation import GradientStatistics, most_probable
from adapt.neural.speakers.term import TERMS, Term
from adapt.records import Statistics

_EXTRACTOR_SETTINGS = "size gaussians covariance top frame_weight max_frames silence_weight"
_FIRST_SPREAD = 0.5  # of the coefficients that an untrained map makes of iVectors


@dataclass(frozen=True)
class SpeakerStatistics(Statistics):
    """All that is kept of the speech of S speakers."""

    sounds: IVectorStatistics | None
    words: GradientStatistics


class SpeakerSpace(Learnt):
    """A speaker is J coefficients: those of the `terms`, one after another.

    Their prior is normal, with precision `prior_weight`. Its mean is a linear map of the speaker's
    iVector, which needs no transcript, or zero without `ivectors`. Transcripts then move them by
    one Gauss-Newton step; with a `prior_weight` of None they are not read.

    A `centred` space has no mean voice under it. What all speakers share is a `centre`, which is
    added to the prior's mean, so zero coefficients give the network as it was. Speech in another
    language than the training's gets those.
    """

    curvature: Tensor  # (J, J): the training speech's mean of g g' / tokens
    centre: Tensor | None  # (J,)

    def __init__(
        self,
        terms: Mapping[str, Term],
        ivectors: IVectorExtractor | None,
        prior_weight: float | None,
        *,
        centred: bool = False,
    ) -> None:
        super().__init__()
        if not terms or (ivectors is None and prior_weight is None):
            raise AdaptError("it needs some terms, and ivectors or a prior_weight to estimate them")
        require_positive(prior_weight=1 if prior_weight is None else prior_weight)
        # Coefficients are stored in the order of these names.
        by_name = dict(sorted({term.name: term for term in terms.values()}.items()))
        self.terms: Any = nn.ModuleDict(by_name)
        self.ivectors, self.prior_weight = ivectors, prior_weight
        if ivectors is not None:
            self.components, self.means = Components(), unfitted()  # (iVector, J)
        self._reserve("curvature")
        centres = [term.centre() for term in by_name.values()]
        self.register_buffer("centre", torch.cat(centres) if centred else None)
        self.language: str | None = None  # of the training speech

    @property
    def centred(self) -> bool:
        return self.centre is not None

    def speaks(self, language: str | None) -> bool:
        """Whether speech in this language gets coefficients."""
        return not self.centred or None in (language, self.language) or language == self.language

    def average(self) -> Tensor:
        """(J,): the coefficients of a speaker of whom nothing is known."""
        return self.curvature.new_zeros(self.size) if self.centre is None else self.centre

    @property
    def spans(self) -> dict[str, slice]:
        edges = pairwise(accumulate((term.size for term in self.terms.values()), initial=0))
        return {name: slice(*pair) for name, pair in zip(self.terms, edges, strict=True)}

    @property
    def size(self) -> int:
        return sum(term.size for term in self.terms.values())

    @torch.no_grad()
    def start(self, sites: Sites, frames: Sequence[Tensor], seed: int) -> None:
        """Untrained terms, and iVectors that are trained on `frames`, each (T, D) of one voice."""
        generator = torch.Generator().manual_seed(seed)
        for term in self.terms.values():
            term.start(sites, frames, generator)
        self.curvature = torch.zeros(self.size, self.size)
        if self.ivectors is not None:
            self.components.fit(frames)
            self.ivectors.fit([self._segments(frames, heard_only=True)])
            self.ivectors.requires_grad_(False)
            self.means = nn.Parameter(
                torch.randn(self.ivectors.size, self.size, generator=generator)
            )

    def hear(self, frames: Sequence[Tensor]) -> IVectorStatistics | None:
        """A row for each of the `frames` (T, D)."""
        if self.ivectors is None:
            return None
        with torch.no_grad(), torch.autocast(self.curvature.device.type, enabled=False):
            return self.ivectors.accumulate(self._segments(frames))

    def nothing(self, count: int) -> SpeakerStatistics:
        """The statistics of `count` speakers who have not spoken."""
        words = GradientStatistics.zeros(count, self.size, self.curvature.device)
        if self.ivectors is None:
            return SpeakerStatistics(None, words)
        residuals = words.tokens.new_zeros(count, *self.ivectors.means.shape)
        return SpeakerStatistics(IVectorStatistics(residuals[..., 0].clone(), residuals), words)

    def forward(self, statistics: SpeakerStatistics, prior_weight: float | None = None) -> Tensor:
        """The coefficients (S, J). A `prior_weight` is used in place of its own."""
        self._require_fit()
        with torch.autocast(self.curvature.device.type, enabled=False):
            means = self.average().expand(len(statistics.words.tokens), -1)
            if self.ivectors is not None and statistics.sounds is not None:
                vectors = self.ivectors.estimate(statistics.sounds).to(means)
                means = means + vectors @ self.means * (_FIRST_SPREAD / len(self.means) ** 0.5)
            mixed = (span for name, span in self.spans.items() if self.terms[name].on_simplex)
            weight, simplex = prior_weight or self.prior_weight or 1.0, next(mixed, slice(0))
            return most_probable(statistics.words, self.curvature, means, weight, simplex)

    def heard_in(
        self, frames: Sequence[Tensor], earlier: IVectorStatistics | None = None
    ) -> Tensor:
        """The coefficients that the sound alone suggests: a row for each of the `frames` (T, D).

        `earlier` is what `hear` gave for other speech of the same speakers.
        """
        sounds = self.hear(frames)
        sounds = sounds if sounds is None or earlier is None else sounds + earlier
        return self(replace(self.nothing(len(frames)), sounds=sounds))

    def effects(self, sites: Sites, coefficients: Tensor) -> tuple[Changes, list[Hook]]:
        """On a batch, for `coefficients` (1 or B, J). Gradients reach those and the terms."""
        changes, hooks = Changes(), list[Hook]()
        for name, span in self.spans.items():
            changes = changes.then(self.terms[name].low_rank(sites, coefficients[:, span]))
            hooks += self.terms[name].hooks(sites, coefficients[:, span])
        return changes, hooks

    @torch.no_grad()
    def folded(
        self, model: nn.Module, sites: Sites, coefficients: Tensor
    ) -> tuple[Changes, list[str]]:
        """One speaker's (J,) as changes of the weights, and the terms that do not fold."""
        changes, lost, coefficients = Changes(), [], coefficients.to(self.curvature)
        # The weights of hidden units also scale what other terms add, so they come last.
        for name, span in sorted(self.spans.items(), key=lambda x: self.terms[x[0]].on_simplex):
            later = self.terms[name].folded(bound(model, changes), sites, coefficients[span])
            changes = changes if later is None else changes.then(later)
            lost += [name] * (later is None)
        return changes, lost

    def describe(self) -> dict[str, Any]:
        """In plain values, what a prior must hold beside the tensors."""
        names = _EXTRACTOR_SETTINGS.split()
        extractor = self.ivectors and {name: getattr(self.ivectors, name) for name in names}
        sizes = {name: term.size for name, term in self.terms.items()}
        estimate = {"ivectors": extractor, "prior_weight": self.prior_weight}
        return {"terms": sizes, **estimate, "centred": self.centred}

    @classmethod
    def stored(cls, details: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> "SpeakerSpace":
        """From what `describe` and `state_dict` gave."""
        if unknown := details["terms"].keys() - TERMS.keys():
            raise AdaptError(f"this release has no term {min(unknown)}; upgrade adapt-asr")
        terms = {name: TERMS[name].to_load(size) for name, size in details["terms"].items()}
        extractor = details["ivectors"] and IVectorExtractor(**details["ivectors"])
        space = cls(
            terms, extractor, details["prior_weight"], centred=details.get("centred", False)
        )
        space.load_state_dict(tensors)
        return space.requires_grad_(False)

    def part(self, wanted: "SpeakerSpace") -> "SpeakerSpace | None":
        """The terms and the estimate that `wanted` has, as trained here. None if one is missing.

        The terms of a centred space hold its centre together, so none can be left out.
        """
        if wanted.terms.keys() - self.terms.keys() or (wanted.ivectors and not self.ivectors):
            return None
        if wanted.centred != self.centred or (self.centred and len(wanted.terms) < len(self.terms)):
            return None
        terms = {name: self.terms[name] for name in wanted.terms}
        part = SpeakerSpace(terms, wanted.ivectors and self.ivectors, wanted.prior_weight)
        part.centre, part.language = self.centre, self.language
        kept = [index for name in terms for index in range(self.size)[self.spans[name]]]
        part.curvature = self.curvature[kept][:, kept]
        if part.ivectors is not None:
            part.components, part.means = self.components, nn.Parameter(self.means[:, kept], False)
        return part

    def _segments(self, frames: Sequence[Tensor], *, heard_only: bool = False) -> Segments:
        frames = [utterance.to(self.curvature.device) for utterance in frames]
        frames = [utterance[is_heard(utterance)] for utterance in frames] if heard_only else frames
        owners = torch.cat(
            [
                torch.full((len(utterance),), n, device=utterance.device)
                for n, utterance in enumerate(frames)
            ]
        )
        weights = torch.cat([is_heard(utterance) for utterance in frames]).float()
        return Segments(torch.cat(list(map(self.components, frames))), owners, len(frames), weights)

import pytest
import torch
from torch.testing import assert_close

from adapt import Frontend
from adapt.data import Demo
from adapt.errors import AdaptError
from adapt.frontend import registry
from adapt.frontend.chains import ExportChain, Fitter
from adapt.frontend.step import Step
from adapt.methods import Cmllr


class Clip(Step):
    def __init__(self, limit):
        super().__init__()
        self.limit = limit

    def forward(self, features, lengths, estimate):
        return features.clamp(-self.limit, self.limit)


class ClipFitter(Fitter):
    needs_warps = False

    def finish(self, chain):
        chain.steps[self.name] = Clip(0.5)


class ClippedCmllr(Cmllr):
    pass


def test_one_registration_lets_a_method_be_fitted_stored_and_exported(monkeypatch, tmp_path):
    def export(chain, method, model):
        chain.append("clip", Clip(2))

    audio = [u.load()[0] for u in Demo().train[:8]]
    with monkeypatch.context() as patch:
        entry = registry.Registration(ClippedCmllr, {"clip": Clip}, export, {"clip": ClipFitter})
        patch.setattr(registry, "METHODS", [*registry.METHODS, entry])
        (frontend := Frontend.fit(audio, ["clip"])).save(tmp_path)
        features = Frontend.load(tmp_path)(audio[0][None])[0]
        assert registry.export_steps(chain := ExportChain(torch.ones(1)), ClippedCmllr(), None)
    assert features.abs().max() == 0.5
    assert_close(features, frontend(audio[0][None])[0])
    assert list(chain.on_frames) == ["clip"]
    with pytest.raises(AdaptError, match="not a frontend that this release knows"):
        Frontend.load(tmp_path)

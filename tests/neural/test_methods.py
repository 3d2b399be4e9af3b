import copy
from dataclasses import replace
from random import Random

import pytest
import torch
from torch.testing import assert_close

from adapt.cli.objects import build_plain, method_settings
from adapt.errors import AdaptError
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.linear import weight_of
from adapt.neural.core.network import Query, RateBoosts
from adapt.neural.core.perturbations import at_speed
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.methods.entropy import uncertainty
from adapt.neural.methods.tuning import Schedule
from adapt.neural.source import NetworkSource
from adapt.settings import Decoding
from benchmarks.runs import config_of
from tests.networks import noise_of, write_whisper

CLIPS = [Clip(noise_of(1, n), text) for n, text in enumerate(["AB", "CAB", "BA"])]


def method(name, *settings):
    config = config_of(f"adapt={name}", *(f"adapt.{setting}" for setting in settings))
    return build_plain(method_settings(config.adapt))


def loss(network, speaker=STOCK):
    return network.costs([[clip] for clip in CLIPS], UNCHANGED, Random(0), speaker).mean()


def random_changes(network, rank, seed):
    changes = Changes.starting_low_rank(network.linear_layers(), rank, seed)
    for _, up in changes.low_rank.values():
        up.normal_(0, 0.3)
    return changes


def test_changes_start_at_nothing_fold_to_the_same_and_leave_the_model_alone(network):
    before, weights = loss(network), dict(network.model.named_parameters())
    assert (
        loss(network, Speaker(Changes.starting_low_rank(network.linear_layers(), 2, 0))) == before
    )
    name = next(name for name in network.tunable() if "norm" in name and "weight" in name)
    changes = random_changes(network, 2, 0).then(Changes(replaced={name: 2 * weights[name]}))
    changes.make_permanent((folded := copy.deepcopy(network)).model, "the test")
    assert_close(loss(folded), loss(network, Speaker(changes)), atol=1e-3, rtol=1e-4)
    assert loss(folded) != before == loss(network)
    assert all(value is weights[name] for name, value in network.model.named_parameters())


def test_speakers_of_any_ranks_share_a_batch_and_each_gets_their_own(network):
    decoder_alone = random_changes(network, 1, 2).within("model.decoder.")
    changes = random_changes(network, 2, 0), decoder_alone, random_changes(network, 3, 1)
    speakers, windows = list(map(Speaker, changes)), [[clip] for clip in CLIPS]
    alone = [
        network.costs(windows, UNCHANGED, Random(0), x).nats[n] for n, x in enumerate(speakers)
    ]
    together = network.costs(windows, UNCHANGED, Random(0), Speaker.stacked(speakers)).nats
    assert_close(together, torch.stack(alone), atol=0, rtol=1e-4)
    queries = [Query(clip.samples, "en", x) for clip, x in zip(CLIPS, speakers, strict=True)]

    def heard(queries):
        guesses = network.recognise(queries, Decoding(guard=False), timed=True)
        return [[word[:3] for word in guess.words] for guess in guesses]

    assert heard(queries) == [heard([query])[0] for query in queries]
    assert heard(queries) != heard([query._replace(speaker=STOCK) for query in queries])


def test_a_speaker_on_top_of_another_is_the_two_in_turn(whisper):
    earlier, later = random_changes(whisper, 2, 0), random_changes(whisper, 1, 1)
    view, name = whisper.as_speaker(Speaker(earlier)), "model.encoder.layers.0.fc1.weight"
    later.replaced[name] = 1.5 * weight_of(view.model, name)
    earlier.then(later).make_permanent((folded := copy.deepcopy(whisper)).model, "the test")
    assert_close(loss(view, Speaker(later)), loss(folded), atol=1e-3, rtol=1e-4)


def test_a_lower_rank_is_the_best_approximation():
    down, up = torch.randn(6, 9), torch.randn(11, 6)
    low_down, low_up = Changes({"layer": (down, up)}).of_rank(2).low_rank["layer"]
    left, sizes, right = torch.linalg.svd(up @ down)
    assert_close(low_up @ low_down, left[:, :2] * sizes[:2] @ right[:2], atol=1e-4, rtol=0)


def test_tuning_learns_its_clips_repeats_itself_and_leaves_the_network_alone(network):
    tune = method("tune", "epochs=20", "learning_rate=0.03")
    weights, before = copy.deepcopy(network.state_dict()), loss(network)
    state, again = tune(network, CLIPS), tune(network, CLIPS)
    assert_close(network.state_dict(), weights, atol=0, rtol=0)
    assert_close(state.speaker.changes.tensors(), again.speaker.changes.tensors(), atol=0, rtol=0)
    assert (state.seconds, state.fallback, tune.state_dict()) == (3, None, {})
    assert loss(network, state.speaker) < 0.95 * before


def test_only_confident_guesses_are_learnt_from(whisper):
    tune = method("tune", "untranscribed=null", "least_confidence=0.5", "guess_speeds=[]")
    guesses = [
        Clip(x.samples, x.text, sure) for x, sure in zip(CLIPS, (0.2, 0.6, 0.4), strict=True)
    ]
    assert tune(whisper, guesses).seconds == 1
    assert tune(whisper, [*guesses, CLIPS[0]]).seconds == 2
    for clips, cause in ((guesses[:1], "confident"), ([], "no speech")):
        state = tune(whisper, clips)
        assert not state.speaker.changes
        assert cause in state.fallback


def test_training_that_diverges_changes_nothing(whisper):
    state = method("tune", "learning_rate=1e30")(whisper, CLIPS)
    assert (bool(state.speaker.changes), state.fallback) == (
        False,
        "not adapted: the training diverged",
    )


@pytest.mark.parametrize("convolutions", [False, True])
def test_entropy_falls_through_the_norms_and_perhaps_the_convolutions(ctc, convolutions):
    def measure(speaker=STOCK):
        return uncertainty(ctc.as_speaker(speaker).logits(CLIPS[0].samples) / 2.5, ctc.blank, 0.3)

    before = measure()
    state = method("suta", "learning_rate=0.01", f"convolutions={convolutions}")(ctc, CLIPS[:1])
    assert measure(state.speaker) < before
    assert any("conv_layers" in name for name in state.speaker.changes.replaced) == convolutions
    assert not any(
        "attention" in name or "lm_head" in name for name in state.speaker.changes.replaced
    )


def test_mistakes_are_named(whisper):
    with pytest.raises(AdaptError, match="no layer's name contains attic"):
        method("tune", "layers=attic")(whisper, CLIPS)
    with pytest.raises(AdaptError, match="needs a CTC model"):
        method("suta")(whisper, CLIPS)
    with pytest.raises(AdaptError, match="must first be trained"):
        method("mean_voice")(whisper, CLIPS)


def test_a_slower_tape_is_longer_and_deeper_and_masks_hide_their_share():
    slow = at_speed((torch.arange(16000) * 2 * torch.pi * 1000 / 16000).sin(), 0.8)
    assert len(slow) == 20000
    assert torch.fft.rfft(slow).abs().argmax() * 16000 / 20000 == 800
    features = torch.randn(80, 20000)
    masked = replace(UNCHANGED, time_masks=0.1).masked(features, 100, Random(0))
    assert (masked != features).float().mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(("depth", "brief", "german"), [(4, 1, 3), (12, 2, 1), (32, 1, 1)])
def test_a_whispers_depth_says_when_it_takes_larger_steps(tmp_path, depth, brief, german):
    boosts = NetworkSource(str(write_whisper(tmp_path, encoder_layers=depth))).load("en").boosts

    def ratio(seconds, language):
        usual = Schedule.of(seconds, "en", RateBoosts())
        return Schedule.of(seconds, language, boosts).learning_rate / usual.learning_rate

    found = ratio(5, "en"), ratio(300, "en"), ratio(600, "de")
    assert found == pytest.approx((brief, 1, german), abs=0.01)

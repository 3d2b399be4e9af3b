"""A family that the package has never heard of, all in this file: a tiny random Moonshine."""

import json
from random import Random

import pytest
import torch
import transformers
from torch.nn.functional import cross_entropy

import adapt
from adapt.misfits import FitScale
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.network import FAMILIES, Costs, Defaults, Network
from adapt.neural.core.speaker import STOCK
from adapt.neural.search.beams import BeamSearch, Rules
from adapt.neural.search.results import Guess, TimedWord, words_in
from adapt.neural.search.vocabulary import Vocabulary
from adapt.neural.search.word_list import Rewards
from tests.commands import run_command
from tests.networks import noise_of

END, START, LETTERS = 0, 1, " abcdeoqz."


class Uncached:
    """The search's decoder for one window, which reads each beam from its start."""

    def __init__(self, model, samples):
        self.model, self.heard = model, model.get_encoder()(samples[None]).last_hidden_state
        self.written = torch.empty(1, 0, dtype=torch.long)

    def prepare(self, windows, width, steps):
        pass

    def step(self, tokens, parents):
        self.written = torch.cat([self.written[parents[0]], tokens.T], dim=1)
        heard = self.heard.expand(len(self.written), -1, -1)
        states = self.model.get_decoder()(
            self.written, encoder_hidden_states=heard, use_cache=False
        )
        return states.last_hidden_state[None, :, -1]

    def logits(self, states):
        return self.model.proj_out(states)


@pytest.fixture(scope="module", autouse=True)
def _family():
    class Moonshine(Network):
        kind, model_types, builder = (
            "moonshine",
            ("moonshine",),
            "MoonshineForConditionalGeneration",
        )
        defaults = Defaults(
            "tune_moonshine",
            adapt.TuningSettings(layers="", epochs=12, learning_rate=0.03, strength=1.0),
            FitScale(*[-9.0] * 3, 0.0, 9.0),
            Rewards(40.0, 0.0, 0, 0.0),
        )
        vocabulary = Vocabulary([b"", b"", *(letter.encode() for letter in LETTERS)])

        @torch.no_grad()
        def recognise(self, queries, decoding, *, timed):
            return [self._guess(query, decoding) for query in queries]

        def costs(self, windows, augmentation, random, speaker=STOCK, tolerance=0.0):
            nats, counts = [], []
            for row, (clip,) in enumerate(windows):
                labels = torch.tensor([*(2 + LETTERS.index(x) for x in clip.text.lower()), END])
                model = self.as_speaker(speaker[[row]]).model
                logits = model(clip.samples[None], labels=labels[None]).logits[0]
                nats.append(cross_entropy(logits, labels, reduction="sum"))
                counts.append(len(labels))
            return Costs(torch.stack(nats), torch.tensor(counts))

        def _guess(self, query, decoding):
            decoder = Uncached(self.as_speaker(query.speaker).model, query.samples)
            rules = Rules(START, END, most_steps=10, suppressed=[START])
            (found,) = BeamSearch(decoder, rules, [query.scorers], decoding, self.device).run()
            tokens, seconds = found.hypotheses[0].tokens, len(query.samples) / self.rate
            texts = words_in([self.vocabulary.pieces[token] for token in tokens])
            words = tuple(TimedWord(text, 0.0, seconds, 1.0) for text, _ in texts)
            return Guess(self.vocabulary.text(tokens), 1.0, words)

    yield
    del FAMILIES["moonshine"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    torch.manual_seed(0)
    folder, sizes = tmp_path_factory.mktemp("moonshine"), {"hidden_layers": 1, "attention_heads": 2}
    config = transformers.MoonshineConfig(
        vocab_size=2 + len(LETTERS),
        hidden_size=32,
        intermediate_size=32,
        initializer_range=0.3,
        decoder_start_token_id=START,
        eos_token_id=END,
        pad_token_id=END,
        **{f"{side}_num_{name}": n for side in ("encoder", "decoder") for name, n in sizes.items()},
    )
    (folder / "vocab.json").write_text(json.dumps({x: n for n, x in enumerate(LETTERS)}))
    for part in (
        transformers.MoonshineForConditionalGeneration(config),
        transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json")),
        transformers.Wav2Vec2FeatureExtractor(),
    ):
        part.save_pretrained(folder)
    return folder


@pytest.mark.usefixtures("_no_verdict")
def test_the_api_enrols_transcribes_with_a_list_and_exports(source, tmp_path):
    model, audio = adapt.load(source), [(noise_of(1, seed), 16000) for seed in range(4)]

    def heard(model, **options):
        return model.transcribe(audio[0], guard=False, **options).text

    profile = model.enroll([(x, "A cab.") for x in audio], verify=False)
    assert (profile.method, profile.verdict.evidence) == ("tune_moonshine", "held back")
    assert heard(model) != heard(model, profile=profile) == "a cab."
    assert "zoq" in heard(model, words=["Zoq"]).lower()
    model.export(tmp_path / "out", profile=profile)
    exported = adapt.load(tmp_path / "out")
    assert heard(exported) == "a cab."
    assert exported._network.costs([[Clip(audio[0][0], "a cab.")]], UNCHANGED, Random(0)).mean() < 1


def test_the_commands_take_its_own_default_method(source, toy_corpus, tmp_path):
    speech = f"{toy_corpus[1].partition('=')[2]}/train/s0"
    places = "--source", source, "--out", tmp_path / "me", "--format", "profile"
    done = run_command("main", "enroll", speech, *places, "--no-verify", "--adapt.epochs", 1)
    assert done.status is None, done.status
    assert adapt.Profile.load(tmp_path / "me").method == "tune_moonshine"
    run = *toy_corpus, "model=network", f"model.source={source}", f"run={tmp_path}"
    done = run_command("train", *run, "model.guard=false", "model.verify=false", "adapt.epochs=1")
    assert done.status is None, done.status
    assert "tune_moonshine" in done.out

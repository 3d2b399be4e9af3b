from itertools import pairwise
from random import Random

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from adapt.data import Speechocean
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.network import GREEDY, Lead, Query
from adapt.neural.core.style import lacks_style, restyled
from adapt.neural.families.whisper import packing
from adapt.neural.families.whisper.encoding import encode
from adapt.neural.families.whisper.recognition import BLOCKS
from adapt.neural.families.whisper.tokens import Sentence
from adapt.neural.search import beams
from adapt.neural.source import NetworkSource
from adapt.settings import Decoding
from benchmarks.networks.speech import errors_of
from benchmarks.networks.still_whisper import SPANISH, spoken
from tests.networks import noise_of, write_whisper

EXACT = Decoding(fast=False, guard=False, beams=1)
AUDIO = [noise_of(seconds, n) for n, seconds in enumerate((1.3, 0.01, 4, 30, 2.5))]


def features_of(network, audio):
    arrays = [samples.numpy() for samples in audio]
    return network.extractor(arrays, sampling_rate=16000, return_tensors="pt").input_features


def generated(network, audio, **options):
    rows = (network.model.generate(features_of(network, [x]), **options)[0] for x in audio)
    return [network.tokens.tokenizer.decode(row, skip_special_tokens=True).strip() for row in rows]


def test_features_are_those_of_transformers(whisper):
    expected = features_of(whisper, AUDIO)
    assert_close(whisper.log_mel(AUDIO, None), expected, atol=1e-4, rtol=0)
    short = whisper.log_mel(AUDIO[:3], 64)
    assert short.shape[2] <= 512
    assert_close(short, expected[:3, :, : short.shape[2]], atol=1e-4, rtol=0)


@pytest.mark.parametrize("blocks", [1, 7, 128])
def test_pooled_padding_is_exact_where_its_positions_are_alike(whisper, blocks):
    encoder, given = whisper.model.get_encoder(), torch.randint(200, (3, 5))

    def decoded(count):
        return whisper._hidden(encode(encoder, whisper.log_mel(AUDIO[:3], count), count), given)

    assert not torch.allclose(decoded(1), decoded(None), atol=1e-3)
    encoder.embed_positions.weight[210:1495] = encoder.embed_positions.weight[210]
    assert_close(decoded(blocks), decoded(None), atol=1e-3, rtol=0)


@pytest.mark.parametrize(
    ("multilingual", "mel_bins", "language"),
    [(True, 80, "de"), (True, 128, None), (False, 80, None)],
)
def test_greedy_decoding_gives_the_words_of_generate(tmp_path, multilingual, mel_bins, language):
    write_whisper(tmp_path, multilingual=multilingual, mel_bins=mel_bins)
    network = NetworkSource(str(tmp_path)).load(language, copies=1)
    options = {"language": language, "task": "transcribe"} if multilingual else {}
    found = [guess.text for guess in network.transcribe(AUDIO, EXACT)]
    assert found == generated(network, AUDIO, **options)
    assert len(set(map(len, found))) > 1


def test_a_lead_is_the_prompt_and_the_prefix_of_transformers_decoder(whisper):
    tokens, samples, lead = whisper.tokens, AUDIO[2], Lead("Bad.", "A cab")
    previous = whisper.model.generation_config.prev_sot_token_id
    given = [previous, *tokens.of_text(lead.before), tokens.start, tokens.languages["en"]]
    given += [*tokens.task, tokens.no_timestamps, *tokens.of_text(lead.opening)]
    features, first = features_of(whisper, [samples]), len(given) - len(lead.opening) - 1
    while given[-1] != tokens.end and len(given) < whisper.model.config.max_target_positions:
        logits = whisper.model(features, decoder_input_ids=torch.tensor([given])).logits[0, -1]
        given.append(int(logits.index_fill(0, torch.tensor(tokens.suppressed), -1e9).argmax()))
    queries = [Query(samples, "en", lead=lead), Query(samples, "en")]
    led, plain = whisper.recognise(queries, EXACT, timed=True)
    assert led.text == tokens.text([token for token in given[first:] if token < tokens.end])
    assert led.words[0].text == " A"
    assert plain.text == generated(whisper, [samples], language="en", task="transcribe")[0]


def best_by_plain_search(network, samples, width):
    """One sequence at a time and with no cache. A finished beam takes up a place for one step."""
    tokens, encoded = network.tokens, network.encoded([samples], BLOCKS)
    prompt = [tokens.start, tokens.languages["en"], *tokens.task, tokens.no_timestamps]
    going, ended = [(0.0, [])], []
    while going and len(ended) < width and len(prompt) + len(going[0][1]) < 64:
        longer = []
        for total, written in going:
            hidden = network._hidden(encoded, torch.tensor([prompt + written]))
            scores = network.model.proj_out(hidden)[0, -1]
            scores[tokens.suppressed + ([] if written else tokens.suppressed_first)] = -torch.inf
            best = zip(*(x.tolist() for x in scores.log_softmax(0).topk(width)), strict=True)
            longer += [(total + score, [*written, token]) for score, token in best]
        least = max(longer + ended)[0] - beams.MARGIN
        kept = [beam for beam in sorted(longer)[-width:] if beam[0] >= least]
        going = [beam for beam in kept if beam[1][-1] != tokens.end]
        ended += [beam for beam in kept if beam not in going]
    return tokens.text(max(ended or going, key=lambda beam: beam[0] / len(beam[1]))[1])


def test_a_batch_of_beams_finds_what_a_plain_search_does(whisper):
    audio = [noise_of(1, seed) for seed in range(6)]

    def found(width):
        return [x.text for x in whisper.transcribe(audio, Decoding(guard=False, beams=width))]

    assert found(3) == [best_by_plain_search(whisper, samples, 3) for samples in audio]
    assert found(3) != found(1)


def test_the_real_model_gives_transformers_words_and_nearly_those_when_fast(real_whisper, shared):
    dev = Speechocean(shared / "data" / "speechocean762", url="").dev
    audio = [utterance.load()[0] for utterance in dev[7::70]]
    exact, fast = (
        [x.text for x in real_whisper.transcribe(audio, decoding)] for decoding in (EXACT, GREEDY)
    )
    assert exact == generated(real_whisper, audio, language="en")
    tokens, samples = real_whisper.tokens, audio[0]
    given = torch.tensor(
        [
            [
                tokens.start,
                tokens.languages["en"],
                *tokens.task,
                tokens.no_timestamps,
                *tokens.of_text(exact[0]),
            ]
        ]
    )

    def divergence(blocks):
        """Of the next tokens' distributions from those with all the padding, in nats a token."""
        hidden = (
            real_whisper._hidden(real_whisper.encoded([samples], x), given) for x in (None, blocks)
        )
        whole, pooled = (
            real_whisper.model.proj_out(states[0, 3:]).log_softmax(1) for states in hidden
        )
        return float((whole.exp() * (whole - pooled)).sum(1).mean())

    assert divergence(BLOCKS) < 0.1 < divergence(16)
    assert errors_of(exact, fast).errors <= 8  # of 57 words


def test_the_language_is_found_from_speech_and_transcripts(real_whisper):
    audio = spoken(SPANISH[:3], "es")
    assert real_whisper.detect_language(audio, [text.upper() for text in SPANISH[:3]]) == "es"


def test_the_guard_gives_silence_no_words(real_whisper):
    silence = [torch.zeros(48000), torch.randn(48000) / 300]
    assert real_whisper.transcribe(silence, EXACT)[0].text
    assert not any(guess.text for guess in real_whisper.transcribe(silence, GREEDY))


def test_the_cost_of_a_text_is_transformers_cross_entropy(whisper):
    targets = [whisper.tokens.plain_targets("de", text, speech=True) for text in ("Ja", "Nein!")]
    costs = whisper._costs(whisper.encoded(AUDIO[:2], None), targets)
    expected = []
    for samples, of_text in zip(AUDIO, targets, strict=False):
        labels = torch.tensor([[target.token for target in of_text]])
        logits = whisper.model(features_of(whisper, [samples]), labels=labels).logits
        each = torch.nn.functional.cross_entropy(logits[0], labels[0], reduction="none")
        expected += [each[:1], each[3:]]  # The task and the lack of timestamps are the caller's.
    assert_close(costs, torch.cat(expected), atol=1e-3, rtol=0)


def test_a_range_of_timestamps_costs_its_summed_probability(whisper):
    targets = whisper.tokens.timed_targets("en", [Sentence("Hi", 0.4, 1.0)], Random(0))
    labels = torch.tensor([[target.token for target in targets]])
    scores = whisper.model(features_of(whisper, AUDIO[:1]), labels=labels).logits[0].softmax(1)
    first = whisper.tokens.first_timestamp
    costs = whisper._costs(whisper.encoded(AUDIO[:1], None), [targets])
    assert_close(costs[1], -scores[2, first : first + 31].sum().log(), atol=1e-3, rtol=0)
    assert_close(costs[-2], -scores[-2, first + 50 : first + 101].sum().log(), atol=1e-3, rtol=0)


@pytest.mark.parametrize("seed", range(5))
def test_timestamps_rise_and_surround_the_speech(whisper, seed):
    def clip(text, seconds):
        return Clip(torch.nn.functional.pad(torch.randn(16000 * seconds), (8000, 8000)), text)

    window = [clip("a", 8), clip("b", 9), clip("c", 7)]
    audio, sentences = packing.with_cut_sentence(
        *packing.joined(window, 16000, UNCHANGED, Random(0)), 16000
    )
    assert len(audio) == 30 * 16000
    assert sentences == [("a", 0.5, 8.5), ("b", 9.5, 18.5), ("c", 19.5, 26.5), (None, 27.5, 30)]
    tokens, first = whisper.tokens, whisper.tokens.first_timestamp
    written = [x.token for x in tokens.timed_targets("en", sentences, Random(seed))]
    times = [(token - first) / 50 for token in written if token >= first]
    assert all(a <= b for a, b in pairwise(times))
    assert times == pytest.approx([0, 9, 9, 19, 19, 27, 27], abs=0.75)
    assert (written[-2] >= first, written[-1], tokens.text(written)) == (True, tokens.end, "a b c")


@given(st.lists(st.floats(0.1, 30), max_size=40), st.integers(0, 9))
def test_an_epoch_has_each_clip_once_and_no_window_overflows(seconds, seed):
    windows = [window for step in packing.plan(seconds, 8, Random(seed)) for window in step]
    assert sorted(index for window in windows for index in window) == list(range(len(seconds)))
    assert all(sum(seconds[index] for index in window) <= 30 + 1e-9 for window in windows)


def test_a_users_special_token_stays_text(whisper):
    assert max(whisper.tokens.of_text("a <|endoftext|> <|0.00|>")) < whisper.tokens.end


@pytest.mark.parametrize(
    ("text", "guess", "language", "expected"),
    [
        ("I MET ANN IN THE USA", "I met Ann, in the USA.", "en", "I met Ann, in the USA."),
        ("WHERE AM I", "Wear am eye?", "en", "Where am I?"),
        ("HE IS OK", "HE IS OK!", "en", "He is ok!"),
        ("so it goes", "", "en", "So it goes."),
        ("AND THE END", "The end.", "en", "And the end."),
        ("YES, WE DO. NO", "Yes we do, no.", "en", "Yes, we do. No"),
        ("McCoy is here", "Mc Coy is here?", "en", "McCoy is here?"),
        ("DAS HAUS IST SCHÖN", "Das Haus ist schon.", "de", "Das Haus ist schön."),
        ("你好世界", "你好\uff0c世界。", "zh", "你好\uff0c世界。"),
    ],
)
def test_a_bare_transcript_gets_the_style_of_the_guess(text, guess, language, expected):
    assert lacks_style(text)
    assert restyled(text, guess, language) == expected


def test_a_written_transcript_is_left_alone(whisper):
    assert whisper.in_own_style(AUDIO[:2], ["No, Sir.", "x" * 99]) == ["No, Sir.", None]

import contextlib
import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from torch.testing import assert_close

from adapt.data import Demo
from adapt.errors import AdaptError
from adapt.formats.model_folders import open_model, write_model
from adapt.formats.sphinx import arrays
from adapt.formats.sphinx.definition import Definition, read_definition
from adapt.formats.sphinx.features import read_features
from adapt.formats.sphinx.model import SphinxModel
from adapt.hmm.phones import ALONE, FIRST, INSIDE, PLACES
from tests.damage import DAMAGE, damaged
from tests.sphinx_decoder import decode, pcm

TINY = Definition(
    ("A", "SIL"),
    np.array([0, 1], bool),
    np.array([[3, 0, 1, 1]]),
    np.array([0, 1, 0]),
    np.arange(9).reshape(3, 3),
    False,
)


@pytest.fixture
def copy(sphinx, tmp_path):
    return shutil.copytree(sphinx.folder, tmp_path / "model")


def frames_of(model, utterance):
    extractor, cmvn, matrix, context = model.features
    cepstra, lengths = extractor(torch.from_numpy(pcm(utterance))[None] / 32768)
    padded = torch.nn.functional.pad(cmvn(cepstra, lengths).mT, (context, context), "replicate")[0]
    return padded.unfold(1, 2 * context + 1, 1).permute(1, 2, 0).flatten(1) @ matrix.T


@pytest.mark.parametrize(
    "changed",
    [
        "",
        "-remove_noise no -transform legacy -lifter 0 -nfilt 40 -remove_dc yes",
        "-transform htk -lifter 15 -unit_area no -round_filters no -wlen 0.02 -nfft 1024",
    ],
)
def test_cepstra_are_those_of_pocketsphinx(copy, tmp_path, changed):
    lines = (copy / "feat.params").read_text().split() + changed.split()
    pairs = dict(zip(lines[::2], lines[1::2], strict=True))
    (copy / "feat.params").write_text("".join(f"{k} {v}\n" for k, v in pairs.items()))
    utterances, extractor = Demo().test[:2], read_features(copy)[0].extractor
    audio = [torch.from_numpy(pcm(u)) / 32768 for u in utterances]
    found = extractor(
        torch.nn.utils.rnn.pad_sequence(audio, True), torch.tensor([*map(len, audio)])
    )
    for utterance, features, length in zip(utterances, *found, strict=True):
        expected = torch.from_numpy(decode(copy, utterance, tmp_path)[1]).view(-1, 13)
        assert_close(features[:length], expected, atol=5e-3, rtol=1e-4)


@pytest.mark.parametrize("form", ["binary", "text", "exact weights"])
def test_pocketsphinx_decodes_a_rewritten_model_as_the_original(sphinx, tmp_path, form):
    files = sphinx.adapted_files(sphinx.model.mixtures, None, "")
    assert files["sendump"][-100_000:] == (sphinx.folder / "sendump").read_bytes()[-100_000:]
    files["mdef"] = sphinx.definition.to_bytes(binary=form != "text")
    if form == "exact weights":
        del files["sendump"]
    write_model(tmp_path / "new", files, {})
    found, expected = (
        decode(m, Demo().test[0], tmp_path)[0] for m in (tmp_path / "new", sphinx.folder)
    )
    assert len(expected) > 3
    exact = slice(1 if form == "exact weights" else None)  # The decoder rounds those itself.
    assert [scores[exact] for scores in found] == [scores[exact] for scores in expected]
    again = SphinxModel(tmp_path / "new")
    assert_close(again.model.state_dict(), sphinx.model.state_dict())
    assert (again.hmm.tree.table == sphinx.hmm.tree.table).all()


def test_scores_are_a_product_of_mixtures_over_the_streams(sphinx):
    frames, states = frames_of(sphinx, Demo().test[0])[40:50], torch.tensor([6, 700, 5000])
    definition, expected = sphinx.definition, torch.zeros(10, 3, dtype=torch.float64)
    means = arrays.read_gaussians(sphinx.folder / "means")
    for column, state in enumerate(states.tolist()):
        unit = np.flatnonzero((definition.states == state).any(1))[0]
        book = unit if unit < 42 else definition.contexts[unit - 42, 1]
        for stream, part in enumerate(frames.double().split(13, dim=1)):
            spread = torch.tensor(sphinx.variances[stream][book]).clamp(min=1e-4).sqrt()
            normal = torch.distributions.Normal(torch.tensor(means[stream][book]), spread)
            weights = torch.tensor(sphinx.weights[state, stream])
            joint = normal.log_prob(part[:, None]).sum(2) + (weights / weights.sum()).log()
            expected[:, column] += joint.logsumexp(1)
    for found in (sphinx.model(frames, states), sphinx.model(frames)[:, states]):
        assert_close(found, expected.float(), atol=0.01, rtol=0)


def test_a_missing_triphone_backs_off_as_the_decoder_does(sphinx, copy):
    definition, names = sphinx.definition, sphinx.hmm.phones.names
    kept = np.unique(
        [*range(42), *range(42, len(definition.states), 3), definition.states.argmax() // 3]
    )
    definition = replace(
        definition,
        contexts=definition.contexts[kept[42:] - 42],
        transitions=definition.transitions[kept],
        states=definition.states[kept],
    )
    (copy / "mdef").write_bytes(definition.to_bytes(binary=True))
    tree = SphinxModel(copy).hmm.tree
    listed = {tuple(row): 42 + n for n, row in enumerate(definition.contexts.tolist())}
    random, silence, kinds = np.random.default_rng(0), definition.phones.index("SIL"), set()
    for left, centre, right in random.integers(2, len(names), (600, 3)):
        for place, theirs in ((INSIDE, 0), (FIRST, 1), (ALONE, 3)):
            b, lc, rc = (definition.phones.index(names[n]) for n in (centre, left, right))
            paused = silence if place != INSIDE else lc, silence if place == ALONE else rc
            tries = [(p, b, *pair) for pair in ((lc, rc), paused) for p in (theirs, 0, 1, 2, 3)]
            kind, unit = next(((n, listed[t]) for n, t in enumerate(tries) if t in listed), (-1, b))
            contexts = [
                (PLACES * left, PLACES * centre + place, PLACES * right, n) for n in range(3)
            ]
            assert (tree.states(np.array(contexts)) == definition.states[unit]).all()
            kinds.add(kind)
    assert {-1, 0, 2, 5} <= kinds


def test_a_continuous_model_with_a_transform_is_read_and_written(sphinx, copy, tmp_path):
    """Each state gets its two heaviest Gaussians, over features in reversed order."""
    mixtures, count = sphinx.model.mixtures, len(sphinx.model.silent)
    best = mixtures.members.view(count, 3, -1).gather(
        2, mixtures.weights.view(count, 3, -1).topk(2).indices
    )
    means = mixtures.gaussians.means[best].sum(1).flip(2)
    variances = 2 * mixtures.gaussians.variances[best].amin(1).flip(2)
    (copy / "sendump").unlink()
    (copy / "means").write_bytes(arrays.gaussians_bytes([means.numpy()]))
    (copy / "variances").write_bytes(arrays.gaussians_bytes([variances.numpy()]))
    (copy / "mixture_weights").write_bytes(arrays.cube_bytes(np.full((count, 1, 2), 50.0)))
    (copy / "feature_transform").write_bytes(arrays.cube_bytes(np.eye(39)[None, ::-1]))
    params = (copy / "feat.params").read_text().splitlines(True)
    (copy / "feat.params").write_text(
        "".join(x for x in params if x.split()[0] not in ("-svspec", "-model"))
    )
    model, utterance = SphinxModel(copy), Demo().test[0]
    assert_close(frames_of(model, utterance), frames_of(sphinx, utterance).flip(1))
    assert model.model(frames_of(model, utterance)[:5]).shape == (5, count)
    write_model(tmp_path / "new", model.adapted_files(model.model.mixtures, None, ""), {})
    wide = dict.fromkeys(("beam", "wbeam", "pbeam"), 1e-200)
    found, expected = (
        decode(model, utterance, tmp_path, **wide)[0] for model in (tmp_path / "new", copy)
    )
    assert found == expected != []


def test_four_streams_of_unequal_widths(tmp_path):
    (tmp_path / "feat.params").write_text("-feat s2_4x\n")
    chain, widths = read_features(tmp_path)
    assert widths == [12, 24, 3, 12]
    times = torch.arange(-4.0, 5)[:, None].expand(9, 13)
    slopes, curves = (chain.matrix @ (times**power).flatten() for power in (1, 2))
    assert slopes.tolist() == [0] * 12 + [4] * 12 + [8] * 12 + [0, 4, 0] + [0] * 12
    assert curves.tolist() == [0] * 38 + [16] * 13


def test_big_endian_files_and_clustered_sendumps(tmp_path):
    numbers = struct.pack(">5i2f", 0x11223344, 1, 1, 2, 2, 0.25, 0.75)
    (tmp_path / "cube").write_bytes(b"s3\nversion 1.0\nendhdr\n" + numbers)
    assert arrays.read_cube(tmp_path / "cube").tolist() == [[[0.25, 0.75]]]
    notes = b"title\0", b"header\0", b"cluster_count 15\0", b"cluster_bits 4\0"
    header = b"".join(struct.pack(">i", len(note)) + note for note in notes) + bytes(4)
    (tmp_path / "dump").write_bytes(header + bytes(range(0, 160, 10)) + bytes([0x21, 0x03]))
    expected = 1.0001 ** (-1024 * np.array([10, 20, 30]))
    np.testing.assert_allclose(
        arrays.read_sendump(tmp_path / "dump", (3, 1, 1)).ravel(), expected, 1e-6
    )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("means", lambda b: b[:-9] + b"\1" + b[-8:], "means, byte .*wrong checksum"),
        ("sendump", lambda b: b[:-9], "sendump, byte .*cut short"),
        ("feat.params", lambda b: b.replace(b"-agc none", b"-agc max"), "line 8: -agc max is not"),
        (
            "feat.params",
            lambda b: b.replace(b"13-25/26", b"13-26/27"),
            r"streams of \[13, 14, 12\]",
        ),
        ("mdef", lambda b: b"", "mdef is not a model definition"),
    ],
)
def test_a_bad_file_is_named(copy, name, change, message):
    (copy / name).write_bytes(change((copy / name).read_bytes()))
    with pytest.raises(AdaptError, match=message):
        open_model(copy)


@pytest.mark.parametrize("binary", [False, True])
@given(**DAMAGE)
def test_any_damage_to_a_definition_gives_a_value_or_our_error(
    tmp_path_factory, binary, at, cut, noise
):
    path, content = tmp_path_factory.getbasetemp() / "mdef", TINY.to_bytes(binary=binary)
    path.write_bytes(content)
    np.testing.assert_equal(vars(read_definition(path)), vars(replace(TINY, binary=binary)))
    path.write_bytes(damaged(content, at, cut, noise))
    with contextlib.suppress(AdaptError):
        assert read_definition(path).phones

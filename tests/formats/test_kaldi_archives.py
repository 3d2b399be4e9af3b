import contextlib
import pickle
import struct
import tracemalloc

import kaldifst
import kaldiio
import numpy as np
import pytest
from hypothesis import given, settings

from adapt.errors import AdaptError
from adapt.formats import kaldi as readers
from adapt.formats.kaldi.archives import read_matrix_at, split_place
from adapt.search.transducers import to_graph
from tests.damage import DAMAGE, damaged
from tests.formats.test_kaldi import TEXT_MODEL

MATRICES = {
    key: np.random.default_rng(0).normal(size=(12, 5)).astype("f4") + len(key)
    for key in ("a", "bb")
}
FORMS = {
    "FM": {},
    "[": {"text": True},
    "CM ": {"compression_method": 2},
    "CM2": {"compression_method": 3},
    "CM3": {"compression_method": 5},
}


def archive(folder, form="FM"):
    ark, scp = folder / "my feats.ark", folder / "feats.scp"
    kaldiio.save_ark(str(ark), MATRICES, scp=str(scp), **FORMS[form])
    assert form.encode() in ark.read_bytes()
    return ark, split_place(scp.read_text().splitlines()[1].split(maxsplit=1)[1])[1]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_kaldiio_reads_it_and_is_named_when_cut_short(tmp_path, form):
    ark, offset = archive(tmp_path, form)
    expected = dict(kaldiio.load_ark(str(ark)))
    np.testing.assert_allclose(read_matrix_at(ark, offset), expected["bb"], atol=1e-5)
    np.testing.assert_allclose(readers.read_transforms(ark)["a"], expected["a"], atol=1e-5)
    ark.write_bytes(ark.read_bytes()[:-9])
    for place in (offset, 10**9):
        with pytest.raises(AdaptError, match=r"feats\.ark.*(cut short|square brackets)"):
            read_matrix_at(ark, place)


def test_ranges_include_their_ends(tmp_path):
    ark, offset = archive(tmp_path)

    def read(spans):
        return read_matrix_at(ark, *split_place(f"C:/a [1].ark:{offset}[{spans}]")[1:])

    for spans, index in {
        "0:9": np.s_[:10],
        ":,2:4": np.s_[:, 2:],
        "3:14,0:0": np.s_[3:, :1],
    }.items():
        np.testing.assert_array_equal(read(spans), MATRICES["bb"][index])
    for spans in ("0:15", "5:4", "12:13", ":,0:5", "3", ":,:,:"):
        with pytest.raises(AdaptError, match=rf"feats\.ark.*\[{spans}\] is"):
            read(spans)


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_in_an_archive_is_not_run(tmp_path):
    """kaldiio writes and loads such entries."""
    (tmp_path / "ark").write_bytes(b"a PKL" + pickle.dumps(Marker(tmp_path / "ran")))
    with pytest.raises(AdaptError, match="ark"):
        readers.read_transforms(tmp_path / "ark")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(("rows", "columns"), [(2**31 - 1, 2**31 - 1), (2**31 - 1, 0), (-1, -1)])
def test_claimed_sizes_allocate_nothing(rows, columns):
    for header in (
        b"FM " + struct.pack("<bibi", 4, rows, 4, columns),
        b"CM " + struct.pack("<ffii", 0, 1, columns, rows),
    ):
        tracemalloc.start()
        with pytest.raises(AdaptError, match=r"cut short|cannot be"):
            read_matrix_at(b"\0B" + header)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 1e6


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    """A model, and a graph for it in both of OpenFst's layouts."""
    folder = tmp_path_factory.mktemp("tiny")
    (folder / "mdl").write_text(TEXT_MODEL)
    fst = kaldifst.compile("0 1 1 2 0.5\n1 1 3 0\n1 2 0 1 2\n2 0.25\n")
    kaldifst.StdConstFst(fst).write(str(folder / "const"))
    fst.input_symbols = kaldifst.SymbolTable.from_str("<eps> 0\na 1\nb 3")
    fst.write(str(folder / "vector"))
    return folder, readers.read_model(folder / "mdl")


@pytest.mark.parametrize("layout", ["const", "vector"])
def test_graphs_read_as_openfst_reads_them(tiny, layout):
    folder, model = tiny
    fst = kaldifst.StdVectorFst(kaldifst.StdFst.read(str(folder / "const")))
    expected, found = (
        to_graph(fst, model.transition_states.numpy()),
        readers.read_graph(folder / layout, model),
    )
    for name in ("offsets", "arcs", "final_costs", "start"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("form", FORMS)
@given(**DAMAGE)
def test_any_damage_to_an_archive_gives_a_value_or_our_error(tiny, form, at, cut, noise):
    ark, _ = archive(tiny[0], form)
    ark.write_bytes(damaged(ark.read_bytes(), at, cut, noise))
    with contextlib.suppress(AdaptError):
        assert readers.read_transforms(ark)


@pytest.mark.parametrize("layout", ["const", "vector"])
@given(**DAMAGE)
def test_any_damage_to_a_graph_gives_a_value_or_our_error(tiny, layout, at, cut, noise):
    folder, model = tiny
    (path := folder / "damaged").write_bytes(
        damaged((folder / layout).read_bytes(), at, cut, noise)
    )
    with contextlib.suppress(AdaptError):
        assert readers.read_graph(path, model)


@pytest.mark.parametrize("method", [2, 3, 5])
def test_compressed_matrices_read_as_kaldi_printed_them(kaldi, method):
    packed, printed = (
        kaldi.folder / f"expected/compressed_{method}.{kind}" for kind in ("ark", "txt")
    )
    found = readers.read_transforms(packed)
    expected = dict(kaldiio.load_ark(str(printed)))
    assert found.keys() == expected.keys()
    for key, matrix in expected.items():
        np.testing.assert_allclose(found[key], matrix, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("model/final.mdl", lambda path, _: readers.read_model(path)),
        ("model/tree", lambda path, _: readers.read_tree(path)),
        ("model/fmllr.basis", lambda path, _: readers.read_basis(path)),
        ("expected/lattices.ark", lambda path, kaldi: readers.read_lattices(path, kaldi.model)),
        ("expected/lattices.txt", lambda path, kaldi: readers.read_lattices(path, kaldi.model)),
        (
            "ivector/final.ie",
            lambda path, kaldi: readers.read_ivector_extractor(
                kaldi.folder / "ivector/final.dubm", path
            ),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@settings(max_examples=15)
@given(**DAMAGE)
def test_any_damage_to_kaldis_files_gives_a_value_or_our_error(
    kaldi, tiny, name, read, at, cut, noise
):
    path = tiny[0] / "damaged"
    path.write_bytes(damaged((kaldi.folder / name).read_bytes(), at, cut, noise))
    with contextlib.suppress(AdaptError):
        assert read(path, kaldi) is not None

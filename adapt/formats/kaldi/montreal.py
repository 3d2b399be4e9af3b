"""An acoustic model of the Montreal Forced Aligner (MFA), as its zip file or unpacked."""

import json
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import yaml
from torch import Tensor

from adapt.errors import AdaptError
from adapt.features import Cmvn, Deltas
from adapt.formats.files import digest_of
from adapt.formats.foreign_model import FeatureChain, copies
from adapt.formats.kaldi.features import extractor_of, spliced, with_deltas
from adapt.formats.kaldi.gmm_folder import GmmFolder
from adapt.formats.kaldi.options import checked_sizes
from adapt.formats.kaldi.phones import read_symbols, without_place
from adapt.formats.kaldi.provenance import first_file
from adapt.formats.lexicon import read_lexicon
from adapt.formats.text import read_raw_lines
from adapt.gmm import Mixtures
from adapt.search.lexicon import Lexicon

META = "meta.json", "meta.yaml"
_READ = "final.mdl", "final.alimdl", "tree", "lda.mat", "phones.txt", *META
_COPIED = (
    *_READ[2:],
    "phone_pdf.counts",
    "graphemes.txt",
    "rules.yaml",
    "tokenizer.fst",
    "phone_lm.fst",
)
_MOST_BYTES = 1 << 30  # unpacked
_MOST_META_BYTES = 1 << 22
# By MFA's key, our argument and MFA's default.
_MFCC = {
    "sample_frequency": ("sample_rate", 16000),
    "num_mel_bins": ("mel_bins", 23),
    "num_coefficients": ("cepstra", 13),
    "frame_length": ("window_ms", 25.0),
    "frame_shift": ("shift_ms", 10.0),
    "low_frequency": ("low_hz", 20.0),
    "high_frequency": ("high_hz", 7800.0),
    "preemphasis_coefficient": ("preemphasis", 0.97),
    "cepstral_lifter": ("lifter", 22.0),
}
_UNSUPPORTED = {
    "pitch": "pitch features",
    "use_pitch": "pitch features",
    "use_voicing": "voicing features",
    "use_energy": "energy in place of the first cepstrum",
}
_PLACES = "_B", "_E", "_I", "_S"  # in the order in which MFA numbers them


class MontrealModel(GmmFolder):
    def __init__(self, source: Path) -> None:
        self._unpacked = TemporaryDirectory() if source.is_file() else None
        self.files = Path(self._unpacked.name) if self._unpacked else source
        try:
            if self._unpacked:
                _unpack(source, self.files)
            self._read(self.files)
        except AdaptError as error:
            raise AdaptError(str(error).replace(str(self.files), str(source))) from None
        self.folder = source

    def own_lexicon(self) -> Lexicon | None:
        """MFA keeps dictionaries apart, under the names that the model lists."""
        listed = self.meta.get("dictionaries")
        names = [self.folder.stem, listed.get("default") if isinstance(listed, dict) else None]
        above = self.folder.resolve().parents
        places = [self.folder, *above[:1], *(place / "dictionary" for place in above[:2])]
        path = first_file(
            places, *(f"{PurePosixPath(str(name)).name}.dict" for name in names if name)
        )
        return read_lexicon(path) if path else None

    def adapted_files(
        self, mixtures: Mixtures, transform: Tensor | None, speaker: str
    ) -> dict[str, bytes]:
        if transform is not None and not (self.files / "lda.mat").exists():
            raise AdaptError(
                f"{self.folder} has no lda.mat to hold a transform of the features: use adapt=mllr "
                "or adapt=map"
            )
        changed = self._model_files(mixtures, transform, speaker, "lda.mat")
        return copies(self.files, _COPIED) | changed

    def _read(self, folder: Path) -> None:
        if not (path := first_file([folder], *META)) or not (folder / "final.mdl").exists():
            raise AdaptError(f"{folder} is not an acoustic model of the Montreal Forced Aligner")
        self.meta = _read_meta(path)
        self.features = _features(path, self.meta.get("features"))
        super().__init__(folder, first_file([folder], "final.alimdl"))
        if len(self.features.matrix) != (dimension := self.mixtures[0].gaussians.dimension):
            raise AdaptError(
                f"the model in {folder} takes {dimension} values a frame, and {path.name} gives "
                f"{len(self.features.matrix)}: is its lda.mat missing?"
            )
        pause = self.meta.get("optional_silence_phone", "sil")
        noise = self.meta.get("oov_phone", "spn")
        symbols = self._symbols(folder, path, sorted({str(pause), str(noise)}))
        quiet = {pause, noise, "sp"}.difference(map(str, self.meta.get("phones") or ()))
        self._read_hmm(symbols, {n for name, n in symbols.items() if without_place(name) in quiet})
        self.digest = digest_of(folder / name for name in _READ)

    def _symbols(self, folder: Path, meta: Path, quiet: list[str]) -> dict[str, int]:
        """Early models only list their phones. One of MFA's numberings gives the right count."""
        if (folder / "phones.txt").exists():
            return read_symbols(folder / "phones.txt")
        listed, spoken = self.meta.get("phone_mapping"), self.meta.get("phones")
        if isinstance(listed, dict) and all(n in range(1 << 15) for n in listed.values()):
            return {str(name): int(number) for name, number in listed.items()}
        for silences in (quiet, sorted({*quiet, "sp"})) if isinstance(spoken, list) else ():
            for places in (_PLACES, ()):
                names = [name + place for name in silences for place in ("", *places)]
                names += [
                    name + x for name in sorted(map(str, spoken or ())) for x in places or [""]
                ]
                if len(names) == self.transitions.phones.max():
                    return {name: number for number, name in enumerate(names, 1)}
        raise AdaptError(f"{folder} has no phones.txt, and the phones of {meta.name} do not fit it")


def _read_meta(path: Path) -> dict[str, Any]:
    """YAML is read as mere text, since it would take phones such as `n` or `on` for switches."""
    if path.stat().st_size > _MOST_META_BYTES:
        raise AdaptError(f"{path} is too large to be a model's description")
    text = "\n".join(line.text for line in read_raw_lines(path))
    try:
        meta = json.loads(text) if path.suffix == ".json" else yaml.load(text, yaml.BaseLoader)
    except (ValueError, RecursionError, yaml.YAMLError) as error:
        raise AdaptError(f"{path}: {' '.join(str(error).split())}") from None
    if not isinstance(meta, dict):
        raise AdaptError(f"{path} does not describe a model")
    return meta


def _features(path: Path, listed: Any) -> FeatureChain:
    """As in MFA, `lda.mat` decides whether frames are spliced, whatever the description says."""
    pairs = listed.items() if isinstance(listed, dict) else ()
    options = {
        key: str(value).lower() for key, value in pairs if str(value) not in ("None", "null")
    }
    kind = options.get("feature_type", options.get("type", "mfcc"))
    unsupported = [what for key, what in _UNSUPPORTED.items() if options.get(key) == "true"]
    unsupported += [f"{kind.upper()} features"] * (kind != "mfcc")
    unsupported += ["no mean normalisation"] * (options.get("uses_cmvn") == "false")
    if unsupported:
        raise AdaptError(f"{path}: a model with {unsupported[0]} is not supported")

    def number(key: str, default: float) -> Any:
        try:
            return type(default)(float(options.get(key, default)))
        except (ValueError, OverflowError):
            raise AdaptError(f"{path}: {key} must be a number, not {options[key]:.40}") from None

    settings = {argument: number(key, default) for key, (argument, default) in _MFCC.items()}
    extractor = extractor_of(path, settings, snip_edges=options.get("snip_edges") != "false")
    if not (lda := path.with_name("lda.mat")).exists():
        return FeatureChain(extractor, Cmvn("speaker"), *with_deltas(extractor, Deltas()))
    keys = "splice_left_context", "splice_right_context"
    sizes = checked_sizes({f"{path}: {key}": number(key, 3) for key in keys})
    return FeatureChain(extractor, Cmvn("speaker"), *spliced(lda, extractor, *sizes))


def _unpack(archive: Path, folder: Path) -> None:
    """Only a model's own files, by their names alone."""
    try:
        with zipfile.ZipFile(archive) as packed:
            named = ((PurePosixPath(entry.filename).name, entry) for entry in packed.infolist())
            entries = [(name, entry) for name, entry in named if name in (*_READ, *_COPIED)]
            if len(dict(entries)) < len(entries):
                raise AdaptError(f"{archive} holds several models")
            if sum(entry.file_size for _, entry in entries) > _MOST_BYTES:
                raise AdaptError(f"{archive} unpacks to more than {_MOST_BYTES >> 30} GB")
            for name, entry in entries:
                with packed.open(entry) as source, (folder / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise AdaptError(f"{archive} cannot be unpacked: {error}") from None

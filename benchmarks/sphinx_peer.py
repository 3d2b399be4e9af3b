"""PocketSphinx as the decoder, and SphinxTrain's adaptation as its tutorial runs it."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pocketsphinx

from adapt.data import Corpus
from adapt.data.utterance import Utterance
from adapt.formats.audio import resample
from adapt.formats.model_folders import write_model
from adapt.formats.sphinx.model import SphinxModel
from benchmarks.corpus_files import write_arpa, write_lines
from benchmarks.measure import measure

TOOLS = Path(shutil.which("map_adapt") or "/usr/lib/sphinxtrain/map_adapt").parent
_FEATURE_OPTIONS = "-feat", "-svspec", "-cmn", "-agc", "-varnorm"


class SphinxPeer:
    def __init__(self, source: SphinxModel, corpus: Corpus, folder: Path) -> None:
        self.source, self.folder = source, folder
        self.samples: dict[str, bytes] = {}
        lines = (
            f"{word}{f'({number + 1})' * (number > 0)} {' '.join(variant.phones)}"
            for word, variants in corpus.lexicon.pronunciations.items()
            for number, variant in enumerate(variants)
        )
        write_lines(folder / "lexicon.dict", lines)
        write_arpa(folder / "lm.arpa", corpus.language_model)

    def recognise(
        self, model: Path, utterances: Sequence[Utterance], **options: str
    ) -> dict[str, list[str]]:
        """With the decoder's defaults. Nothing carries over from one utterance to the next."""
        files = {"dict": str(self.folder / "lexicon.dict"), "lm": str(self.folder / "lm.arpa")}
        decoder = pocketsphinx.Decoder(hmm=str(model), loglevel="FATAL", **files, **options)
        found = {}
        for utterance in utterances:
            decoder.reinit_feat()
            decoder.start_utt()
            decoder.process_raw(self._audio(utterance), full_utt=True)
            decoder.end_utt()
            found[utterance.id] = decoder.hyp().hypstr.split() if decoder.hyp() else []
        return found

    def adapted(self, method: str, utterances: Sequence[Utterance]) -> tuple[Path, dict[str, str]]:
        """The model and the options that `mllr` or `map` gives the decoder."""
        base, work = self._trainable(), self.folder / "sphinxtrain"
        shutil.rmtree(work, ignore_errors=True)
        write_lines(work / "list", (u.id for u in utterances))
        write_lines(
            work / "text", (f"<s> {' '.join(u.words or ())} </s> ({u.id})" for u in utterances)
        )
        for utterance in utterances:
            self._write_cepstra(work / f"{utterance.id}.mfc", utterance)
        params = (base / "feat.params").read_text().split()
        features = [
            x
            for pair in zip(params[::2], params[1::2], strict=True)
            if pair[0] in _FEATURE_OPTIONS
            for x in pair
        ]
        given = {name: base / file for name, file in _FILES.items()}
        shared = "-moddeffn", base / "mdef", "-ts2cbfn", ".ptm.", "-accumdir", work
        speech = "-ctlfn", work / "list", "-lsnfn", work / "text", "-cepdir", work
        _run(
            "bw",
            work,
            "-hmmdir",
            base,
            *shared,
            *speech,
            "-dictfn",
            self.folder / "lexicon.dict",
            *features,
        )
        if method == "mllr":
            gaussians = "-meanfn", given["meanfn"], "-varfn", given["varfn"]
            _run("mllr_solve", work, *gaussians, "-outmllrfn", work / "mllr", "-accumdir", work)
            return self.source.folder, {"mllr": str(work / "mllr")}
        out = Path(shutil.copytree(base, work / "model"))
        files = (
            x
            for name, path in given.items()
            for x in (f"-{name}", path, f"-map{name}", out / path.name)
        )
        _run("map_adapt", work, *shared, *files)
        return out, {}

    def _trainable(self) -> Path:
        """SphinxTrain reads neither the binary mdef nor the sendump that the wheel has."""
        if not (base := self.folder / "trainable").exists():
            files = self.source.adapted_files(self.source.model.mixtures, None, "")
            files.pop("sendump", None)
            files["mdef"] = self.source.definition.to_bytes(binary=False)
            write_model(base, files, {})
        return base

    def _audio(self, utterance: Utterance) -> bytes:
        if utterance.id not in self.samples:
            samples = resample(*utterance.load(), self.source.features.extractor.sample_rate)
            self.samples[utterance.id] = (
                (32768 * samples).round().clamp(-32768, 32767).short().numpy().tobytes()
            )
        return self.samples[utterance.id]

    def _write_cepstra(self, path: Path, utterance: Utterance) -> None:
        """Ours, which the tests hold to PocketSphinx's own."""
        extractor = self.source.features.extractor
        cepstra = extractor(resample(*utterance.load(), extractor.sample_rate)[None])[0].numpy()
        path.write_bytes(cepstra.size.to_bytes(4, "little") + cepstra.astype("<f4").tobytes())


_FILES = {
    "meanfn": "means",
    "varfn": "variances",
    "mixwfn": "mixture_weights",
    "tmatfn": "transition_matrices",
}


def _run(tool: str, folder: Path, *arguments: object) -> None:
    measure([str(TOOLS / tool), *map(str, arguments)], folder, tool, quiet=True)

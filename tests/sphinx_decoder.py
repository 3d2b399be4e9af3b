"""PocketSphinx itself, as the oracle."""

from pathlib import Path

import numpy as np
import pocketsphinx

from adapt.data import Demo


def pcm(utterance):
    return (32768 * utterance.load()[0]).round().short().numpy()


def write_dictionary(path):
    """The demo's words, in the stock model's phones. Returns those words."""
    words = {word.lower() for word in Demo().lexicon.pronunciations}
    stock = Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")).read_text("utf-8")
    entries = {word: x for x in stock.splitlines(True) if (word := x.split(" ", 1)[0]) in words}
    path.write_text("".join(entries.values()))
    return list(entries)


def decode(model, utterance, folder, **options):
    """Its best path through the demo's words, with the cepstra that it made."""
    entries = write_dictionary(folder / "words.dict")
    (folder / "words.gram").write_text(
        f"#JSGF V1.0; grammar g; public <g> = ({'|'.join(entries)})+;"
    )
    files = {"dict": folder / "words.dict", "jsgf": folder / "words.gram", "mfclogdir": folder}
    files = {name: str(path) for name, path in (files | {"hmm": model}).items()}
    decoder = pocketsphinx.Decoder(loglevel="FATAL", bestpath=False, **files, **options)
    decoder.start_utt()
    decoder.process_raw(pcm(utterance).tobytes(), full_utt=True)
    decoder.end_utt()
    path = [
        (segment.word, segment.start_frame, segment.end_frame, segment.ascore)
        for segment in decoder.seg() or ()
    ]
    return path, np.fromfile(max(folder.glob("*.mfc")), ">f4")[1:].astype("f4")

"""Make a phone recognition task of long utterances, at 8 kHz, from transcribed read speech.

The built-in recogniser has no language model, so it cannot recognise the words of sentences, but
it can their phones. The corpus has dev/ and test/, each with audio files and a Kaldi `text`.
dev/ is the training set, and test/ is dealt into four quarters, one for each noise. An utterance
with a word that the dictionary lacks is left out.
"""

import argparse
import sys
from pathlib import Path

from robust_fe.cli import run
from robust_fe.errors import InputError
from robust_fe.evaluation.graphs import read_lexicon
from robust_fe.evaluation.mixing import audio_files, read_audio, to_16_bits
from robust_fe.evaluation.noisy_data import write_wav
from robust_fe.files import write_all
from robust_fe.kaldi.datadir import write_data_dir
from robust_fe.kaldi.text import fields, read_map

RATE, QUARTERS = 8000, 4

Spoken = list[tuple[Path, list[str]]]
"""Audio files, each with its phones."""


def _spell(folder: Path, spelling: dict[str, list[str]]) -> Spoken:
    texts = {key: fields(text.lower()) for key, text in read_map(folder / "text").items()}
    spoken = [
        (path, [phone for word in texts[path.stem] for phone in spelling[word]])
        for path in audio_files(folder)
        if path.stem in texts and all(word in spelling for word in texts[path.stem])
    ]
    if len(spoken) < QUARTERS:
        raise InputError(f"{folder}: the dictionary spells too few utterances; give CMUdict")
    return spoken


def _write(folder: Path, spoken: Spoken) -> None:
    tables: dict[str, dict[str, object]] = {"wav.scp": {}, "text": {}, "utt2spk": {}}
    for index, (path, phones) in enumerate(spoken):
        key, (samples, _) = path.stem, to_16_bits(read_audio(path, RATE)[0])
        tables["wav.scp"][key] = write_wav(folder / "wav", index, key, samples, RATE)
        tables["text"][key], tables["utt2spk"][key] = " ".join(phones), key.split("-")[0]
    write_data_dir(folder, tables)


def prepare(corpus: Path, dictionary: Path, data: Path) -> None:
    """Write train, test_0 to test_3 and lexicon.txt, in which each phone is a word."""
    spelling = {word.lower(): list(ways[0]) for word, ways in read_lexicon(dictionary).items()}
    train, test = (_spell(corpus / part, spelling) for part in ("dev", "test"))
    _write(data / "train", train)
    for quarter in range(QUARTERS):
        _write(data / f"test_{quarter}", test[quarter::QUARTERS])
    phones = sorted({phone for _, phones in train for phone in phones})
    write_all({data / "lexicon.txt": "".join(f"{phone} {phone}\n" for phone in phones)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="folder that holds dev/ and test/")
    parser.add_argument("dictionary", type=Path, help="CMUdict, without stress marks")
    parser.add_argument("data", type=Path, help="folder for the data directories")
    args = parser.parse_args()
    sys.exit(run(parser.prog, lambda: prepare(args.corpus, args.dictionary, args.data)))

"""Bringing a transcript and a recogniser's text to one spelling before errors are counted."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache


@cache
def _english() -> Callable[[str], str]:
    from whisper_normalizer.english import EnglishTextNormalizer

    return EnglishTextNormalizer()


def normalised_words(text: str, language: str = "en") -> list[str]:
    """The words of a text, in lower case and without punctuation or Kaldi's <tags>.

    English also passes through Whisper's normaliser (Radford et al. 2023, appendix C), which
    settles contractions, titles, spellings and numbers. That joins spoken digits into one number,
    so each digit is then made a word of its own.

    Examples:
        >>> normalised_words("Dr. Lee: 521") == normalised_words("DOCTOR LEE FIVE TWO ONE")
        True
    """
    text = unicodedata.normalize("NFKC", text).replace("\u2019", "'")
    if language == "en":
        text = re.sub(r"\d", r" \g<0> ", re.sub(r"\bone\b", "1", _english()(text)))
    text = re.sub(r"<[^<>\s]*>", " ", text).casefold()
    return "".join(" " if unicodedata.category(c)[0] == "P" else c for c in text).split()

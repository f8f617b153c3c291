"""Kaldi's read and write specifiers, such as `scp,p:wav.scp` and `ark,scp:a.ark,a.scp`."""

from dataclasses import dataclass

from robust_fe.errors import InputError

_READ_FLAGS = {"p", "np", "s", "ns", "cs", "ncs", "o", "no", "bg", "b", "t"}
_WRITE_FLAGS = {"b", "t", "f", "nf", "p"}


@dataclass(frozen=True)
class Specifier:
    """Where a table is. Reading has one of `ark` and `scp`; writing may have both."""

    ark: str | None
    scp: str | None
    flags: tuple[str, ...]

    def has(self, flag: str, opposite: str) -> bool:
        """Whether `flag` is given, and later than any `opposite`."""
        return [given for given in self.flags if given in (flag, opposite)][-1:] == [flag]


def _split(text: str, known: set[str], example: str) -> tuple[list[str], tuple[str, ...], str]:
    prefix, colon, target = text.partition(":")
    words = [word.strip() for word in prefix.split(",")]
    kinds = [word for word in words if word in ("ark", "scp")]
    flags = tuple(word for word in words if word not in kinds)
    if not colon or not kinds or not target or "\0" in target or not set(flags) <= known:
        raise InputError(f"{text[:200]!r} is not a table specifier; write it like {example}")
    return kinds, flags, target


def parse_rspecifier(text: str) -> Specifier:
    """Parse a specifier for reading."""
    kinds, flags, target = _split(text, _READ_FLAGS, "scp:wav.scp or ark:-")
    if len(kinds) > 1:
        raise InputError(f"{text[:200]!r} names two tables to read; use either ark: or scp:")
    return Specifier(target, None, flags) if kinds == ["ark"] else Specifier(None, target, flags)


def parse_wspecifier(text: str) -> Specifier:
    """Parse a specifier for writing."""
    kinds, flags, target = _split(text, _WRITE_FLAGS, "ark:feats.ark or ark,scp:a.ark,a.scp")
    if len(kinds) == 1:
        return Specifier(target, None, flags) if "ark" in kinds else Specifier(None, target, flags)
    # Kaldi splits at the first comma. A name ending in .ark settles it when paths hold commas.
    if target.count(".ark,") == 1:
        ark, _, scp = target.partition(".ark,")
        ark += ".ark"
    else:
        ark, _, scp = target.partition(",")
        if "," in scp and not scp.startswith("|"):
            raise InputError(f"{text[:200]!r} has several commas; end the archive's name in .ark")
    if kinds != ["ark", "scp"] or not ark or not scp:
        raise InputError(f"{text[:200]!r} is incomplete; write it like ark,scp:a.ark,a.scp")
    return Specifier(ark, scp, flags)

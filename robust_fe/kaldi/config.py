"""Kaldi's `--name=value` options, in config files and on a program's command line."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from robust_fe.errors import InputError
from robust_fe.files import encode
from robust_fe.kaldi.text import read_lines
from robust_fe.options import canonical, flag, spell

_LOGGING_OPTIONS = ("verbose", "print_args", "help")  # every Kaldi program takes these


def _parse_flag(text: str, where: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.startswith("--") or len(name.split()) != 1 or not canonical(name):
        raise InputError(f"{where}: cannot read {text[:80]!r}; write each option as --name=value")
    return canonical(name.strip()), value.strip()


def read_config(path: Path | str) -> dict[str, str]:
    """One option to a line; `#` starts a comment; a later value wins."""
    values = {}
    for number, line in read_lines(path):
        if text := line.partition("#")[0].strip():
            name, value = _parse_flag(text, f"{path}, line {number}")
            if name not in _LOGGING_OPTIONS:
                values[name] = value
    return values


def format_flags(values: Mapping[str, object]) -> list[str]:
    """Options as Kaldi's programs take them. An empty value gives a bare flag."""
    return [flag(name) + (f"={spell(v)}" if v != "" else "") for name, v in values.items()]


def format_config(values: Mapping[str, object]) -> bytes:
    """The config file that `read_config` reads as these values."""
    return encode("".join(f"{each}\n" for each in format_flags(values)))


def parse_command_line(arguments: Sequence[str]) -> tuple[dict[str, str], list[str]]:
    """(options, positionals). The command line beats any `--config` file."""
    from_files: dict[str, str] = {}
    given: dict[str, str] = {}
    positionals = []
    for argument in arguments:
        if not argument.startswith("--"):
            positionals.append(argument)
        elif argument != "--":
            name, value = _parse_flag(argument, "command line")
            if name in ("config", "method_config", "model", "method") and "=" not in argument:
                raise InputError(f"{argument} needs a value; write it as {argument}=VALUE")
            if name in ("config", "method_config"):
                from_files |= read_config(value)
            elif name not in _LOGGING_OPTIONS:
                given[name] = value
    return from_files | given, positionals

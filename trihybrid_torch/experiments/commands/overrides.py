"""Mending command-line overrides that Hydra would misread or refuse."""

import re
from collections.abc import Sequence

from hydra.core.override_parser.types import Quote, QuotedString

_TEXT_KEY = re.compile(
    r"output_dir|(method\.\w+\.|pilots\.)?checkpoint|scene\.path|library\.(path|fixed_state|columns\.\w+)"
)
_GROUPS = ("scene", "library", "network", "experiment", "head", "trainer", "task")


def quoted(override: str, sweeping: bool) -> str:
    """Keep paths and state names as typed: Hydra refuses accents, and reads 100_001 as a number."""
    key, _, value = override.partition("=")
    if not _TEXT_KEY.fullmatch(key.lstrip("+")) or value in ("", "null") or value[0] == value[-1] in "'\"":
        return override
    choices = value.split(",") if sweeping and key != "output_dir" else [value]
    return f"{key}=" + ",".join(QuotedString(choice, Quote.single).with_quotes() for choice in choices)


def unquoted(override: str) -> str:
    """As it was typed, where ``quoted`` gives the same again."""
    plain = re.sub(r"='(.*)'$", r"=\1", override)
    return plain if quoted(plain, sweeping=False) == override else override


def with_target(override: str) -> str:
    """Any scene or library takes a ``_target_``, though its file has no such key."""
    return re.sub(r"^\+?((scene|library)\._target_=)", r"++\1", override)


def forced(override: str) -> str:
    """Let an override set a key that a user's own config leaves out. The settings' checks catch a misspelt one."""
    key = re.match(r"([a-z][\w.]*)=", override)
    return f"++{override}" if key and key[1] not in _GROUPS and not key[1].startswith("hydra") else override


def mended(words: Sequence[str], sweeping: bool, own_config: bool) -> list[str]:
    return [quoted(with_target(forced(word) if own_config else word), sweeping) for word in words]

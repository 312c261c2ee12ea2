"""Mending command-line overrides that Hydra would misread or refuse."""

import re
from collections.abc import Sequence

from hydra.core.override_parser.types import Quote, QuotedString

_TEXT_KEY = re.compile(
    r"output_dir|(method\.\w+\.|pilots\.)?checkpoint|scene\.path|library\.(path|fixed_state)"
    r"|(library|array)\.columns\.\w+|array\.positions_wavelengths"
)
SWEPT = "swept"
"""Under this key a job learns of the scenes and libraries that its sweep has."""
GROUPS = ("scene", "library", "network", "projection", "experiment", "head", "trainer")
OPTIONAL_GROUPS = ("array", "coupling", "objective", "knowledge", "task", "suite")
_OWN_TARGET = re.compile(
    r"\+*(scene|library|array|array\.coupling|objective|knowledge|task|loss|projection|pilots\.estimator)\._target_="
)


def quote_text(override: str, sweeping: bool) -> str:
    """Keep paths and state names as typed: Hydra refuses accents, and reads 100_001 as a number."""
    key, _, value = override.partition("=")
    if not _TEXT_KEY.fullmatch(key.lstrip("+")) or value in ("", "null") or value[0] == value[-1] in "'\"":
        return override
    if key.endswith("positions_wavelengths") and value.startswith("["):
        return override
    choices = value.split(",") if sweeping and key != "output_dir" else [value]
    return f"{key}=" + ",".join(QuotedString(choice, Quote.single).with_quotes() for choice in choices)


def unquote_text(override: str) -> str:
    """As it was typed, where ``quote_text`` gives the same again."""
    plain = re.sub(r"='(.*)'$", r"=\1", override)
    return plain if quote_text(plain, sweeping=False) == override else override


def force_key(override: str) -> str:
    """Let an override set a key that a user's own config leaves out. The settings' checks catch a misspelt one."""
    key = re.match(r"([a-z][\w.]*)=", override)
    if not key or key[1] in GROUPS or key[1].startswith("hydra"):
        return override
    return f"+{override}" if key[1] in OPTIONAL_GROUPS else f"++{override}"


def normalise_overrides(words: Sequence[str], sweeping: bool, own_config: bool) -> list[str]:
    """A choice takes a ``_target_`` though its file has no such key, and then any arguments, with or without a +."""
    words = [re.sub(r"^'([\w+~.]+=.*)'$", r"\1", word) for word in words]  # cmd.exe leaves single quotes on
    words = _for_swept_choices(words) if sweeping else words
    words = [re.sub(r"^\+*coupling\.", "array.coupling.", word) for word in words]
    open_groups = tuple(f"{found[1]}." for found in map(_OWN_TARGET.match, words) if found)
    words = [f"++{word.lstrip('+')}" if word.lstrip("+").startswith(open_groups) else word for word in words]
    return [quote_text(force_key(word) if own_config else word, sweeping) for word in words]


def _for_swept_choices(words: list[str]) -> list[str]:
    """Let a sweep over scenes or libraries take a key that only some of them have. Hydra first composes with none."""
    for group in ("scene", "library"):
        choices = [word.partition("=")[2] for word in words if re.fullmatch(rf"{group}=\w+(,\w+)+", word)]
        if choices and any(word.startswith(f"{group}.") for word in words):
            words = [f"++{word}" if word.startswith(f"{group}.") else word for word in words]
            words.insert(_after_overrides(words), f"+{SWEPT}.{group}=[{choices[-1]}]")
    return words


def _after_overrides(words: list[str]) -> int:
    """Hydra wants all overrides together, before or after its flags."""
    return 1 + max(at for at, word in enumerate(words) if word.startswith("++"))

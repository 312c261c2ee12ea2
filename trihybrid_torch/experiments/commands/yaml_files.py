"""Users' YAML files, as their editors save them. What cannot be read gets its file, its line and its cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from trihybrid_torch.files.limits import naming
from trihybrid_torch.files.text import decode
from trihybrid_torch.helpers.errors import InputError, require

_NO_BREAK_SPACES = re.compile(
    r"(?:^|(?<=[:,#\[-])|(?<=@package))[ \u00a0\u202f]+|[ \u00a0\u202f]+(?=#|$)", re.MULTILINE
)
"""Where a space belongs to the syntax, and not to a value."""
_WINDOWS_PATH = re.compile(r'"([A-Za-z]:|\.+)\\[^\\]')
_BACKSLASH = "between double quotes a backslash starts an escape; write paths with / or between single quotes"


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra takes only a class of this name for its own."""

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        file = self._file(config_path)
        if file is None:
            return super().load_config(config_path)  # which refuses it
        with naming(file):
            text = _plain(decode(file.read_bytes()))
            _check(text)
            try:
                header = self._get_header_dict(text)
                config = OmegaConf.create(text)
            except yaml.MarkedYAMLError as error:
                raise _fault(error, text) from None
            except (ValueError, OmegaConfBaseException) as error:
                raise InputError(str(error)) from None
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, header)

    def _file(self, config_path: str) -> Path | None:
        stem = re.sub(r"\.ya?ml$", "", config_path)
        files = (Path(self.path, stem + ending) for ending in (".yaml", ".yml"))
        return next((file for file in files if file.is_file()), None)


@contextmanager
def users_yaml() -> Iterator[None]:
    sources = SourcesRegistry.instance().types
    before, sources["file"] = sources.get("file", file_config_source.FileConfigSource), FileConfigSource
    try:
        yield
    finally:
        sources["file"] = before


def _plain(text: str) -> str:
    text = text.removeprefix("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    text = re.sub(r"\A--- *\n", "\n", text)  # or Hydra would not look for the header below it
    return _NO_BREAK_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)


def _check(text: str) -> None:
    """Also for what YAML reads without complaint, but not as it was meant."""
    try:
        document = yaml.compose(text, yaml.SafeLoader)
        scalars = [token for token in yaml.scan(text, yaml.SafeLoader) if isinstance(token, yaml.ScalarToken)]
    except yaml.MarkedYAMLError as error:
        raise _fault(error, text) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"line {line}: it has the control character {error.character:#04x}") from None
    require(document is None or isinstance(document, yaml.MappingNode), "it must hold settings, as in 'power_dbm: 10'")
    for token in scalars:
        where, value = f"line {token.start_mark.line + 1}", token.value
        require(not _WINDOWS_PATH.match(text, token.start_mark.index), f"{where}: {_BACKSLASH}")
        if token.plain and re.fullmatch(r"[-+]?[\d.]+(:[-+]?[\d.]+)+", value):
            raise InputError(f"{where}: YAML has no ranges such as {value}; write a list, as in [-10, 0, 10]")
        if token.plain and re.fullmatch(r"[-+]?0[0-7_]+", value) and abs(octal := int(value.replace("_", ""), 8)) > 7:
            raise InputError(
                f"{where}: YAML reads {value} as {octal}; put a name in quotes, or drop a number's first 0"
            )


def _fault(error: yaml.MarkedYAMLError, text: str) -> InputError:
    number = error.problem_mark.line if error.problem_mark else 0
    line = "".join(text.split("\n")[number : number + 1])
    cause = f"{error.problem}"
    if "\\t" in cause:
        cause = "YAML takes no tabs here; use spaces"
    elif "escape" in cause:
        cause = _BACKSLASH
    elif error.context_mark and error.context_mark.line != number and "duplicate" not in cause:
        cause += f", {error.context} that begins in line {error.context_mark.line + 1}"
    return InputError(f"line {number + 1}: {cause}: {line.strip()[:100]!r}")

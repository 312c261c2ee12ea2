"""Reporting bad input in one short message, without a traceback."""

import io
import re
import signal
import sys
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import resources
from pathlib import Path
from typing import Any

from hydra.errors import HydraException, OverrideParseException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from trihybrid_torch.experiments.settings.defaults import flatten
from trihybrid_torch.helpers.errors import InputError, InputWarning


@contextmanager
def short_errors() -> Iterator[None]:
    """Exit with one message. SIGTERM is taken like Ctrl-C, so that both stop cleanly and say how to carry on."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a console's code page may lack the letters of a name
    in_main = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, _terminate) if in_main else None
    try:
        with input_errors():
            yield
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt as stop:
        print("Interrupted.", *getattr(stop, "__notes__", [])[-1:], file=sys.stderr)
        sys.exit(128 + (signal.SIGTERM if signal.SIGTERM in stop.args else signal.SIGINT))
    finally:
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)


@contextmanager
def input_errors() -> Iterator[None]:
    """Turn what Hydra and the file system refuse into ``InputError``."""
    try:
        yield
    except OverrideParseException as error:
        raise InputError(f"cannot read {error.override!r}; write key=value, and lists as 'key=[1,2]'") from None
    except (HydraException, OmegaConfBaseException, OSError) as error:
        raise InputError(_with_better_advice(str(error).partition("Config search path")[0].strip())) from None


def shorten_warnings() -> None:
    warnings.formatwarning = _format_warning
    warnings.filterwarnings("ignore", "no link has an SNR", InputWarning)  # the commands normalise, and check the SNR


def _terminate(number: int, frame: object) -> None:
    raise KeyboardInterrupt(number)


def _with_better_advice(message: str) -> str:
    """For an unknown key, Hydra advises adding it with +. That is right only for groups that take any key."""
    if re.search(r"Could not override '\w+@experiment\.", message):
        return "experiment: its YAML file must begin with the line '# @package _global_'"
    unknown = re.match(r"Could not override '([^']+)'", message)
    if not unknown or unknown[1].startswith(("method.", "network.", "head.", "trainer.", "pilots.options.", "hydra")):
        return message
    key, homes = unknown[1], _known_keys()
    if homes.get(key) and key.startswith(("scene.", "library.")):
        return f"{key} is a setting of {' or '.join(homes[key])}; add that"
    if key == "power_dbm":
        return "power_dbm: training takes a range, as in 'data.power_dbm=[10,10]'; see --help"
    if key in homes:
        return f"{key}: there is no such setting here; it belongs to another command. See --help"
    like = [known for known in homes if known.endswith(f".{key}")] or get_close_matches(key, homes, 1)
    return f"{key}: there is no such setting here" + (
        f". Did you mean {' or '.join(like)}?" if like else "; see --help"
    )


def _known_keys() -> dict[str, list[str]]:
    """Every key in conf/, with the choices of a group that bring it."""
    conf, homes = Path(str(resources.files("trihybrid_torch.conf"))), defaultdict[str, list[str]](list)
    for file in sorted([*conf.glob("*.yaml"), *conf.glob("*/*.yaml")]):
        group = file.parent.name if file.parent != conf else ""
        if group not in ("experiment", "method", "suite"):
            content: Any = OmegaConf.to_container(OmegaConf.load(file))
            for key in flatten(content, f"{group}." if group else ""):
                homes[key] += [f"{group}={file.stem}"] if group else []
    return dict(homes)


def _format_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> str:
    return f"warning: {message}\n" if issubclass(category, InputWarning) else f"{category.__name__}: {message}\n"

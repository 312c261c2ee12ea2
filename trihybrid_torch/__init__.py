"""Tri-hybrid multi-user precoding with pattern-reconfigurable antennas.

The public names are those of ``api.py``, described in docs/api.md. They are imported on first use, so that the
commands can answer ``--help`` and bad settings without loading torch.

``antennas/`` holds the patterns and ``channel/`` the links. The paper's Algorithm 1 is in ``precoding/wmmse/``, and
the hard, soft and learned projections are in ``projection/``. docs/architecture.md has the other folders.
"""

import importlib
import importlib.util
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trihybrid_torch.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not (name.startswith("_") or importlib.util.find_spec(f"{__name__}.{name}")):
            api = importlib.import_module(f"{__name__}.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))

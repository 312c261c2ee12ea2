"""From the settings to the soft projection."""

from collections.abc import Mapping
from typing import Any

from trihybrid_torch.experiments.inputs.targets import resolve
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.helpers.errors import require, setting
from trihybrid_torch.projection.soft import SoftProjection, checked_projection


def build_projection(settings: CommonSettings, more: Mapping[str, Any] | None = None) -> SoftProjection:
    """A key that is null keeps the class's own default. ``more`` are further arguments, from other settings."""
    config = {key: value for key, value in settings.projection.items() if value is not None}
    for key, value in (more or {}).items():
        agrees = config.setdefault(key, value) == value
        require(agrees, f"projection: its {key} is set under optimiser too; leave that out")
    projection = resolve(settings, "projection", config).instance(SoftProjection, seed=settings.seed)
    with setting("projection"):
        return checked_projection(projection)

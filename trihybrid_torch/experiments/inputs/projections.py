"""From the settings to the soft projection."""

from collections.abc import Mapping
from typing import Any

from trihybrid_torch.experiments.inputs.targets import built, located
from trihybrid_torch.experiments.settings.choices import TARGET
from trihybrid_torch.experiments.settings.common import CommonSettings
from trihybrid_torch.helpers.errors import require, setting
from trihybrid_torch.projection.soft import SoftProjection, checked_projection


def build_projection(settings: CommonSettings, more: Mapping[str, Any] | None = None) -> SoftProjection:
    """A key that is null keeps the class's own default. ``more`` are further arguments, from other settings."""
    config = {key: value for key, value in settings.projection.items() if value is not None}
    with setting("projection"):
        require(TARGET in config, f"it needs a {TARGET}")
        for key, value in (more or {}).items():
            require(config.setdefault(key, value) == value, f"its {key} is set under optimiser too; leave that out")
        projection = located(config, settings.given.get("projection"))
        if isinstance(projection, SoftProjection):
            unused = config.keys() - {TARGET, "version"}
            require(not unused, f"{', '.join(sorted(unused))} has no effect beside a projection that is built already")
        else:
            projection = built(config, projection, seed=settings.seed)
        return checked_projection(projection)

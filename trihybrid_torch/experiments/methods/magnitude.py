"""A search on magnitudes alone, scored on the antenna's true fields."""

from dataclasses import replace
from typing import Any

from trihybrid_torch.channel.coupling.base import ISOLATED
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.uncoupled import BelievedSearch
from trihybrid_torch.helpers.errors import require


class MagnitudeSearch(BelievedSearch):
    """``search`` on the magnitudes alone, and without coupling.

    Args:
        lossless: also take every state as lossless, as the paper does.
        refit: keep the states, but solve the precoders again on the true fields.
        **options: those of ``CoordinateSearch``.
    """

    def __init__(self, setup: Setup, lossless: bool = True, refit: bool = False, **options: Any) -> None:
        require(setup.library.jones is not None, "it needs a library with fields; set library.model=field")
        library = setup.library.magnitudes()
        believed = replace(setup, library=library.normalised() if lossless else library, coupling=ISOLATED)
        super().__init__(setup, believed, refit, **options)

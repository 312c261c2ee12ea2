"""What it costs to design in the paper's model of an antenna that has phase, polarisation and losses."""

from dataclasses import replace
from typing import Any

from trihybrid_torch.errors import require
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.ours import Search
from trihybrid_torch.experiments.methods.problem import Design, Problem


class MagnitudeSearch(Search):
    """``search`` on the magnitudes alone. Its rate is the true one, and ``predicted_rate`` is what it expected.

    Args:
        lossless: also take every state as lossless, as the paper does.
        refit: keep the states, but solve the precoders again on the true fields.
        **options: those of ``CoordinateSearch``.
    """

    def __init__(self, setup: Setup, lossless: bool = True, refit: bool = False, **options: Any) -> None:
        super().__init__(setup, **options)
        require(setup.library.jones is not None, "it needs a library with fields; set library.model=field")
        library = setup.library.magnitudes()
        self.believed, self.refit = replace(setup, library=library.normalised() if lossless else library), refit

    def design(self, problem: Problem) -> Design:
        believed = problem.stages.get(
            (self, id(problem)), lambda: Problem(self.believed, problem.paths, problem.stages)
        )
        design = super().design(believed)
        if self.refit:
            return problem.refit(design.patterns)
        return replace(design, diagnostics={"predicted_rate": believed.rate(design)})

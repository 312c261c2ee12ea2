"""Where the methods that users wrote for releases 0.1 and 0.2 import these from."""

from trihybrid_torch.experiments.methods.problem import Design, Problem, shared

__all__ = ["Design", "Problem", "shared"]

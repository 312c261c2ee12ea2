"""Where the methods that users wrote for releases 0.1 and 0.2 import this from."""

from trihybrid_torch.experiments.inputs.setup import Setup

__all__ = ["Setup"]

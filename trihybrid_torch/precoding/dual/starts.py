"""Running a local method from several starts at once."""

import torch
from jaxtyping import Float
from torch import Tensor

from trihybrid_torch.matrices import identity
from trihybrid_torch.shapes import PerUser


def user_subsets(like: PerUser) -> Float[Tensor, "starts users"]:
    """Equal powers over all users, then each user alone, then all but each user, without repeats."""
    alone, users = identity(like), like.shape[-1]
    subsets = torch.cat([torch.ones_like(alone[:1]), alone, 1 - alone][: min(users, 3)])
    return subsets / subsets.sum(-1, keepdim=True)


def best_candidate(rate: Float[Tensor, "drops candidates"], value: Tensor) -> Tensor:
    """Each drop's entry of ``value`` at its highest rate. Of rates equal but for round-off, the first wins."""
    tied = rate >= rate.amax(1, keepdim=True) * (1 - 1e-10)
    return value[torch.arange(len(value), device=value.device), tied.byte().argmax(1)]

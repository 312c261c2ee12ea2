"""``Belief``: what a base station thinks that its channels are."""

from dataclasses import dataclass, replace

from jaxtyping import Bool, Int
from torch import Tensor

from trihybrid_torch.channel.links.ensembles import with_batch_axes
from trihybrid_torch.channel.links.link import Link
from trihybrid_torch.channel.objectives.judging import Verdict, judged
from trihybrid_torch.helpers.batches import each
from trihybrid_torch.helpers.errors import require
from trihybrid_torch.helpers.shapes import Precoder


@dataclass(frozen=True, eq=False, init=False)
class Belief:
    """An estimate of a batch of channels, and draws of what they may really be.

    Args:
        estimate: the link that the station would take for the truth.
        draws: the same link for each draw, along a new first batch axis. By default the estimate is the one draw.

    Example:
        >>> import trihybrid_torch as th
        >>> paths, library = th.PathSampler()(4).normalised(10), th.beam_library()
        >>> belief = th.Belief(th.Link(paths, library), th.Link(paths.faded(8), library)).with_states([4])
        >>> belief.expected(th.DualPrecoder()(belief.estimate).precoder).value.shape
        torch.Size([4])
    """

    estimate: Link
    _draws: Link | None

    def __init__(self, estimate: Link, draws: Link | None = None) -> None:
        require(isinstance(estimate, Link) and isinstance(draws, Link | None), "a Belief is made of links")
        require(
            draws is None or draws.per_pattern.shape[1:] == estimate.per_pattern.shape,
            "the draws must have the sizes of the estimate, after one further batch axis",
        )
        vars(self).update(estimate=estimate, _draws=draws)  # a frozen class allows no assignment

    @property
    def is_certain(self) -> bool:
        """Whether it takes its estimate for the truth."""
        return self._draws is None

    @property
    def draws(self) -> Link:
        """An ensemble along the first axis. A design gives its members one precoder as well as one choice of states."""
        draws = self._draws or each(lambda values: values[None], self.estimate)
        return draws.sharing_states(0)

    @property
    def mean(self) -> Link:
        """The link whose channels are the means of the draws'."""
        if self._draws is None:
            return self.estimate
        mean = each(lambda values: values.mean(0), self._draws)
        return mean._replace(weights=self.estimate.weights, shared_axis=self.estimate.shared_axis)

    def with_states(self, state: Int[Tensor, "*batch antennas"]) -> "Belief":
        """As ``Link.with_states``, for the estimate and every draw."""
        estimate = self.estimate.with_states(state)
        return Belief(estimate, self._draws and with_batch_axes(self._draws, estimate.batch).with_states(state))

    def with_users(self, users: Int[Tensor, "*batch served"]) -> "Belief":
        """As ``Link.with_users``."""
        estimate = self.estimate.with_users(users)
        return Belief(estimate, self._draws and with_batch_axes(self._draws, estimate.batch).with_users(users))

    def expected(self, precoder: Precoder, reached: Bool[Tensor, "*batch users"] | None = None) -> Verdict:
        """The objective's mean ``value`` over the draws, and the ``margins`` of its limits, once states are chosen.

        ``reached`` are the users that have any path. By default, those that have any channel in these states.
        """
        reception = self.draws.reception(precoder)
        reception = reception if reached is None else replace(reception, reached=reached)
        return each(lambda value: value.mean(0), judged(self.estimate.objective, reception))

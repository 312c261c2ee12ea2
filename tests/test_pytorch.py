"""Slices, batches, ``to``, transforms and the other idioms of a PyTorch user."""

import pytest
import torch
from torch.func import functional_call, grad, vmap
from torch.utils.data import DataLoader

import trihybrid_torch as th
from tests.drops import few_beams, sample
from tests.soak import some_beams, some_fields
from trihybrid_torch.experiments.methods.base import Method

ARRAY = th.PlanarArray((2, 2))
BRIEF = [
    "trainer.max_epochs=1",
    "data.batches_per_epoch=2",
    "data.batch_size=2",
    "scene.drops=2",
    "solver.iterations=2",
]


def whole_link(paths):
    sensing = th.Sensing([[90, 10]], 0)
    weights, coupling = torch.rand(len(paths), 2) + 0.5, th.PatternCoupling(few_beams(), ARRAY)
    return th.Link(
        paths, few_beams(), weights=weights, coupling=coupling, objective=sensing, listeners=sensing.listeners(ARRAY)
    )


def heard(link):
    reception = link.with_states([0, 3, 1, 2]).reception(torch.eye(4, 2) / 2)
    return torch.cat([reception.rates * reception.weights, reception.listener_power], -1)


@pytest.mark.parametrize("index", [2, -1, slice(1, 4), [4, 0], torch.tensor([True, False, False, True, True])])
def test_links_and_paths_are_indexed_as_tensors_are(index):
    link = whole_link(paths := sample(5, shape=(2, 2)))
    torch.testing.assert_close(heard(link[index]), heard(link)[index])
    assert paths[index].delay_s.equal(paths.delay_s[index]) and paths[index].is_normalised
    assert len(link) == len(paths) == len(list(link)) == 5


def test_a_data_loader_collates_them():
    link = whole_link(paths := sample(5, shape=(2, 2)))
    torch.testing.assert_close(torch.cat([heard(batch) for batch in DataLoader(link, 2)]), heard(link))
    (batch, labels), _ = DataLoader([(drop, 7) for drop in paths], 3)
    assert batch.gain.equal(paths.gain[:3]) and len(labels) == 3
    with pytest.raises(th.InputError, match="one coupling"):
        next(iter(DataLoader([link[0], whole_link(paths)[1]], 2)))
    with pytest.raises(TypeError, match="no batch axis"):
        len(link[0])


def test_to_moves_what_a_module_holds():
    channel, hard, sampler = (
        th.Channel(some_fields()),
        th.HardProjection(few_beams()),
        th.PathSampler(th.PlanarArray((2, 1))),
    )
    expected = channel(sampler(2).normalised(10))
    both = torch.nn.ModuleList([channel, hard, sampler]).to(torch.float32)
    assert {buffer.dtype for buffer in both.buffers()} == {torch.float32, torch.complex64} and not both.state_dict()
    assert hard.library.gain_dbi.dtype == sampler.array.position_wavelengths.dtype == torch.float32
    torch.testing.assert_close(channel(sampler(2).normalised(10)), expected.to(torch.complex64), rtol=1e-3, atol=1e-4)
    assert channel.to("meta").patterns.jones.is_meta and some_fields().jones.dtype == torch.complex128


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"objective": "max_min", "system": th.System(1, 1, "per_antenna", 2, 100)},
        {"coupling": th.PatternCoupling(few_beams(), ARRAY)},
    ],
)
def test_grad_and_vmap_pass_through_the_channel_the_head_the_projection_and_the_refit(options):
    paths, library, head = sample(2, 15, (2, 2)), few_beams(), th.DirectHead(rounds=2).double()

    def rate(weights, theta, *others):
        link = th.Link(th.Paths(others[0], theta, *others[1:]), library, **options)
        chosen = link.with_shares(th.SoftProjection(10.0)(functional_call(head, weights, (link,))))
        return (found := th.DualPrecoder()(chosen)).value + chosen.sum_rate(found.precoder.detach())

    weights, theta = dict(head.named_parameters()), paths.theta_rad.clone().requires_grad_()
    arguments = weights, theta, paths.gain, paths.phi_rad, paths.delay_s
    expected = torch.autograd.grad(rate(*arguments).sum(), [weights["rounds.0.out.bias"], theta])
    mapped = vmap(rate, (None, 0, 0, 0, 0))
    each = vmap(grad(rate, (0, 1)), (None, 0, 0, 0, 0))(*arguments)
    together = grad(lambda *given: mapped(*given).sum(), (0, 1))(*arguments)
    torch.testing.assert_close(mapped(*arguments), rate(*arguments))
    torch.testing.assert_close((each[0]["rounds.0.out.bias"].sum(0), each[1]), expected)
    torch.testing.assert_close((together[0]["rounds.0.out.bias"], together[1]), expected)


def test_a_heads_training_step_compiles():
    link, head = th.Link(sample(2), few_beams()), th.DirectHead(rounds=1)

    def loss(link):
        return -th.DualPrecoder()(link.with_shares(th.SoftProjection(10.0)(head(link)))).rate.mean()

    slopes = (
        torch.autograd.grad(step(link), head.rounds[0].out.bias)
        for step in (loss, torch.compile(loss, backend="eager"))
    )
    torch.testing.assert_close(*slopes)


def test_a_link_is_a_pytree_that_vmap_and_export_take():
    class Strongest(torch.nn.Module):
        def forward(self, link):
            return link.weights * link.per_pattern.abs().amax((-2, -1))

    link, other = (th.Link(sample(3).times(torch.tensor(size)), few_beams(), weights=[1, size]) for size in (2.0, 3.0))
    torch.testing.assert_close(torch.vmap(Strongest())(link), Strongest()(link))
    exported = torch.export.export(Strongest(), (link,), strict=False).module()
    torch.testing.assert_close(exported(other), Strongest()(other))


def test_export_refuses_a_solver_that_ends_on_the_data():
    with pytest.raises(th.InputError, match="ends on the data"):
        torch.export.export(th.DualPrecoder(), (torch.eye(2, 3)[None] + 0j,), strict=False)


class ByGradient(Method):
    def design(self, problem):
        logits = torch.zeros(problem.state_channel()[:, 0].shape, requires_grad=True)
        th.DualPrecoder()(problem.link().with_mixture(logits.softmax(-1))).rate.sum().backward()
        state = logits.grad.argmax(-1)
        return problem.with_precoder(
            state, th.DualPrecoder()(problem.link().with_mixture(torch.eye(5)[state] + 0 * logits)).precoder
        )


def test_a_users_method_may_take_gradients(command, tmp_path):
    table = th.evaluate(
        "scene.drops=4",
        "power_dbm=10",
        library=some_beams(),
        methods=["random", ByGradient],
        save_solutions=True,
        output_dir=tmp_path,
    )
    assert table.sum_rate[0] < table.sum_rate[1]


def test_a_saved_head_is_loaded_and_evaluated(command, tmp_path):
    head, link = th.DirectHead(rounds=2, width=8), th.Link(sample(2), some_beams())
    torch.nn.init.normal_(head.rounds[0].out.weight)
    th.save_head(head, path := tmp_path / "heads/mine.ckpt")
    assert th.load_head(path)(link).equal(head(link))
    rate = th.evaluate(
        "scene.drops=2", "power_dbm=10", "methods=learned", library=some_beams(), checkpoint=path
    ).sum_rate[0]
    assert rate == pytest.approx(th.DualPrecoder()(link.with_states(head(link).argmin(-1))).rate.mean().item())


def entropy(link, shares, sign=1):
    return sign * torch.special.entr(shares).sum((-2, -1))


def test_training_takes_a_users_loss(command, tmp_path):
    module = th.train(
        *BRIEF, "data.varied_share=0", "+loss.sign=-1", library=some_beams(), loss=entropy, output_dir=tmp_path
    )
    found = module.trainer.callback_metrics
    assert found["test/loss"].item() == pytest.approx(-9 * found["test/entropy"].item(), rel=1e-5)
    assert module.trainer.checkpoint_callback.monitor == "val/loss"


class FixedSize(th.Head):
    has_rounds = False

    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(9 * 5, 9 * 5)

    def cost(self, channel, weights, distance):
        return self.layer(channel.abs().mean(1).flatten(1)).view_as(distance)


def test_a_head_of_fixed_size_is_told_how_to_train(command, tmp_path):
    with pytest.raises(th.InputError, match=r"data\.varied_share=0"):
        th.train(
            *BRIEF,
            "data.varied_share=1",
            "data.random_libraries=0",
            library=some_beams(),
            head=FixedSize(),
            output_dir=tmp_path,
        )

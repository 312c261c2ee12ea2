import subprocess
import sys

import numpy as np
import pytest
import torch

import trihybrid_torch as th
from trihybrid_torch.precoding.dual.two_users import best_split

RUN_ALONE = """
import sys, torch
program = torch.export.load(sys.argv[1]).module()
torch.save([program(channel) for channel in torch.load(sys.argv[2])], sys.argv[3])
assert not any(name.startswith("trihybrid") for name in sys.modules)
"""


class Strongest(th.Head):
    has_rounds = False

    def link_cost(self, link, distance):
        return -link.per_pattern.abs().square().sum(-3)


def link_of(users=2, shape=(3, 3), power_dbm=10, drops=100, **options):
    paths = th.PathSampler(th.PlanarArray(shape), users=users, seed=3)(drops).normalised(power_dbm)
    return th.Link(paths, th.beam_library(), **options)


def assert_keeps_constraints(state, f_rf, f_bb):
    assert state.min() >= 0 and state.max() < 64
    torch.testing.assert_close(f_rf.abs(), torch.full_like(f_rf.real, f_rf.shape[1] ** -0.5))
    assert ((f_rf @ f_bb).abs().square().sum((1, 2)) <= 1 + 1e-5).all()


@pytest.mark.parametrize(
    ("users", "shape", "power_dbm", "share"), [(1, (2, 2), 0, 0.999), (2, (3, 3), 10, 0.992), (4, (4, 4), 20, 0.988)]
)
def test_it_comes_near_the_search(users, shape, power_dbm, share):
    link = link_of(users, shape, power_dbm)
    state, f_rf, f_bb = th.Beamformer(th.load_head("small"), 2 * users)(link.per_pattern)
    assert_keeps_constraints(state, f_rf, f_bb)
    searched = th.DualPrecoder()(link.with_states(th.CoordinateSearch()(link))).rate
    assert link.with_states(state).sum_rate(f_rf @ f_bb).mean() > share * searched.mean()


def test_a_link_brings_its_weights():
    link = link_of(weights=torch.tensor([5.0, 1.0]))
    module = th.Beamformer(th.load_head("small"), 4)
    weighted, plain = (
        link.with_states(state).sum_rate(f_rf @ f_bb) for state, f_rf, f_bb in map(module, (link, link.per_pattern))
    )
    assert weighted.mean() > 1.05 * plain.mean()


@pytest.mark.parametrize("head", [th.load_head, Strongest])
def test_other_heads_get_precoders_near_the_refit(head):
    link = link_of(drops=20)
    state, f_rf, f_bb = th.Beamformer(head(), 6)(link.per_pattern.to(torch.complex64))
    assert_keeps_constraints(state, f_rf, f_bb)
    chosen = link.with_states(state)
    assert chosen.sum_rate((f_rf @ f_bb).cdouble()).mean() > 0.995 * th.DualPrecoder()(chosen).rate.mean()


def test_the_exported_program_runs_without_the_package_at_any_batch_size(tmp_path):
    channel, module = link_of(drops=7).per_pattern, th.Beamformer(th.load_head("small"), 4)
    program = torch.export.export(
        module, (channel[:4].clone(),), dynamic_shapes=[{0: torch.export.Dim("drops")}], strict=False
    )
    torch.export.save(program, tmp_path / "program.pt2")
    channels = [channel, channel[:1], torch.zeros_like(channel[:2])]
    torch.save(channels, tmp_path / "in.pt")
    files = [tmp_path / name for name in ("program.pt2", "in.pt", "out.pt")]
    subprocess.run([sys.executable, "-c", RUN_ALONE, *files], check=True, cwd=tmp_path)
    for given, design in zip(channels, torch.load(tmp_path / "out.pt"), strict=True):
        assert_keeps_constraints(*design)
        torch.testing.assert_close(tuple(design), module(given))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda head: th.Beamformer(th.ProjectingHead(), 4), "needs the paths' angles"),
        (lambda head: th.Beamformer(head, 3)(link_of(drops=2)), "2 users need 4 RF chains"),
        (lambda head: th.Beamformer(head, 10)(link_of(drops=2)), "more than the 9 antennas"),
        (lambda head: th.Beamformer(head, 4)(link_of(drops=2).per_pattern[0]), "complex tensor"),
        (lambda head: th.Beamformer(head, 4)(link_of(drops=2, objective="max_min")), "needs the sum rate"),
        (
            lambda head: th.Beamformer(head, 4)(link_of(drops=2, system=th.System(power_limit="per_antenna"))),
            "power_limit=total",
        ),
    ],
)
def test_what_it_cannot_serve_is_refused(call, message):
    with pytest.raises(th.InputError, match=message):
        call(th.load_head("small"))


def test_two_users_split_agrees_with_a_dense_scan_of_the_mmse_filters():
    channel = torch.randn(50, 2, 3, dtype=torch.complex128) * 10 ** (2 * torch.rand(50, 2, 1) - 1)
    gram, weights = channel @ channel.mH, 0.2 + torch.rand(50, 2, dtype=torch.float64)

    def rate(power):
        error = np.linalg.inv(np.eye(2) + power[..., None] * gram.numpy()).diagonal(0, -2, -1).real
        return -(weights.numpy() * np.log(error)).sum(-1)

    share = np.linspace(0, 1, 4001)
    scanned = rate(np.stack([share, 1 - share], -1)[:, None]).max(0)
    found = best_split(gram, weights)
    assert (rate(found.numpy()) >= scanned - 1e-12).all()
    assert (found == 0).any()


@pytest.mark.draws
def test_evaluate_scores_the_modules_own_design_and_times_single_drops(tmp_path):
    words = "scene.drops=6", "seed=3", "library=beams", "power_dbm=10", "methods=[beamformer,search]", "chunk_drops=2"
    table = th.evaluate(*words, "latency_drops=3", output_dir=tmp_path).set_index("method")
    link = link_of(drops=6)
    state, f_rf, f_bb = th.Beamformer(th.load_head("small"), 4)(link)
    assert table.sum_rate["beamformer"] == pytest.approx(link.with_states(state).sum_rate(f_rf @ f_bb).mean().item())
    assert (table.latency_ms > 0).all() and (tmp_path / "rate_vs_latency.png").exists()
    assert "latency_ms" not in th.evaluate(*words)


@pytest.mark.parametrize("words", ["rf_chains=3", "phase_bits=2", "array.coupling=patterns", "objective=max_min"])
def test_evaluate_says_where_it_does_not_apply(words):
    with pytest.raises(th.InputError, match="beamformer does not apply here"):
        th.evaluate("scene.drops=2", "library=beams", "methods=beamformer", words)


def test_training_through_the_module_mends_a_head_whose_steps_are_too_short(tmp_path):
    head, link = th.DirectHead(rounds=2, width=0, two_user_stride=2), link_of()
    for one_round in head.rounds:
        one_round.log_factors.data[0] = -2.5
    th.save_head(head, tmp_path / "timid.ckpt")
    schedule = "trainer.max_epochs=1", "data.batches_per_epoch=20", "data.batch_size=8", "data.varied_share=0"
    words = "task=beamformer", "library=beams", f"checkpoint={tmp_path}/timid.ckpt", "optimiser.learning_rate=0.2"
    th.train(*words, *schedule, output_dir=tmp_path / "run")
    designs = [th.Beamformer(one, 4)(link) for one in (head, th.load_head(tmp_path / "run/checkpoints/best.ckpt"))]
    before, after = (link.with_states(state).sum_rate(f_rf @ f_bb).mean() for state, f_rf, f_bb in designs)
    assert after > 1.01 * before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("estimation.angle_error_deg=5", "a setting of task=head"),
        ("objective=max_min", "needs the sum rate"),
        ("data.users=[8]", "two antennas for each user"),
    ],
)
def test_training_refuses_what_the_module_cannot_serve(tmp_path, words, message):
    with pytest.raises(th.InputError, match=message):
        th.train("task=beamformer", words, output_dir=tmp_path)

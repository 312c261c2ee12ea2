"""Standard channels, any array, the SNR as an axis and the usual baselines, through the commands."""

import itertools

import numpy as np
import pytest
import torch

import trihybrid_torch as th
from tests import numpy_scoring
from tests.drops import few_beams
from tests.soak import some_beams

pytestmark = pytest.mark.usefixtures("command")

BEAMS = "library._target_=tests.soak.some_beams"
PAIRS = ["array.slants_deg=[45,-45]", "array.tilt_deg=10", "array.shape=[2,1]"]
RING = [[0, 0.5, 0], [0, -0.5, 0], [0.2, 0, 0.5], [0, 0, -0.5]]


def test_umi_on_slanted_pairs_with_pilots_is_scored_as_its_files_say(evaluate, tmp_path):
    words = [
        "scene=umi",
        "scene.drops=3",
        "scene.line_of_sight=true",
        "user_array.shape=[2,1]",
        "band.subcarriers=2",
        "band.width_mhz=50",
    ]
    (row,) = evaluate(
        BEAMS, *PAIRS, *words, "pilots.slots=4", "pilots.site_drops=10", "methods=learned", "save_solutions=true"
    ).values()
    saved = dict(np.load(tmp_path / "run/solutions/learned_10dBm.npz"))
    rates = numpy_scoring.user_rates(numpy_scoring.channel_of(tmp_path / "run", saved), saved)
    np.testing.assert_allclose(saved["user_rate"], rates, 1e-6, 1e-9)
    assert float(row["estimation_error_db"]) < -3


def test_snr_db_scales_away_the_path_loss_and_names_the_axis(tmp_path, capsys):
    words = ["scene.paths=1", "scene.users=1", "scene.drops=2", "library=isotropic", "methods=fixed_mrt"]
    for snr_db in ([0], [0, 10]):
        table = th.evaluate(*words, snr_db=snr_db, output_dir=tmp_path)
    np.testing.assert_allclose(table.sum_rate, np.log2([1 + 9, 1 + 90]))
    assert list(table.snr_db) == [0, 10] and "total power of 1" in capsys.readouterr().out
    assert "dBm" not in (tmp_path / "results.tex").read_text()


def test_a_scene_without_path_loss_takes_snrs_by_default():
    table = th.evaluate("scene=rician", "scene.drops=2", "library=isotropic", "methods=fixed_zf")
    assert list(table.snr_db) == [-10, 0, 10, 20, 30] and 5 < table.sum_rate[2] < 13


@pytest.mark.parametrize("text", ["x,y,z\n{}", "{}"])
def test_positions_come_from_a_list_a_file_or_an_object(text, tmp_path):
    (tmp_path / "ring.csv").write_text(text.format("\n".join(",".join(map(str, row)) for row in RING)))
    pairs = th.AntennaArray(np.repeat(RING, 2, 0), slant_deg=[45, -45] * 4)
    arrays = [{"positions_wavelengths": given, "slants_deg": [45, -45]} for given in (RING, tmp_path / "ring.csv")]
    words = ["scene.drops=2", "power_dbm=10", "methods=fixed_mmse", "library=sector", "scene.xpr_db=0"]
    first, *others = (th.evaluate(*words, array=array).sum_rate[0] for array in (*arrays, pairs))
    assert (
        others == pytest.approx([first, first])
        and first != th.evaluate(*words, array=th.AntennaArray(RING)).sum_rate[0]
    )


@pytest.mark.parametrize("coupling", ["none", "patterns"])
def test_exhaustive_is_the_best_of_all_states_and_random_is_one_of_them(coupling):
    array, library = th.PlanarArray((2, 2)), few_beams()
    words = ["scene.drops=3", "power_dbm=10", "methods=[random,search,exhaustive]", f"array.coupling={coupling}"]
    random, search, best = th.evaluate(*words, array=array, library=library).sum_rate
    model = th.PatternCoupling(library, array) if coupling == "patterns" else None
    link = th.Link(th.PathSampler(array)(3).normalised(10), library, coupling=model)
    rates = th.DualPrecoder()(link.with_states(torch.tensor(list(itertools.product(range(4), repeat=4)))[:, None])).rate
    assert best == pytest.approx(rates.amax(0).mean().item())
    assert rates.amin(0).mean() < random < search <= best * (1 + 1e-9)
    assert th.evaluate(*words, "methods=random", "chunk_drops=1", array=array, library=library).sum_rate[
        0
    ] == pytest.approx(random)


def test_a_head_trains_on_a_standard_scene_at_an_snr(tmp_path):
    words = [
        "scene=inh",
        "snr_db=[0,10]",
        "scene.drops=2",
        "data.batch_size=2",
        "data.batches_per_epoch=1",
        "trainer.max_epochs=1",
    ]
    module = th.train(
        *words, *PAIRS, "data.varied_share=0", "solver.iterations=2", library=some_beams(), output_dir=tmp_path
    )
    assert 1 < module.trainer.callback_metrics["test/rate"] < 15


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["methods=exhaustive"], r"64\^9 combinations.*subset\.size"),
        (["snr_db=10", "power_dbm=10"], "power_dbm has no effect beside snr_db"),
        (["scene=rayleigh", "power_dbm=10"], "no path loss, so give snr_db"),
        (["array.slants_deg=[45,-45]", "array.coupling=ports"], "parallel wires"),
        (["array.slants_deg=[90,-90]"], "parallel"),
        (["array.positions_wavelengths=[[0,0,0],[0,0,0]]"], "comes twice"),
        (["array.positions_wavelengths=[[0,0],[0,1]]"], r"\[x,y,z\]"),
        (["array.positions_wavelengths=[[0,0,0],[0,1,0]]", "array.shape=[2,1]"], "array.shape.*no effect"),
        (["array.positions_wavelengths=[[0,0,0],[0,0,0.3]]", "array.coupling=ports", "rf_chains=2"], "run through"),
        (["scene=inh", "scene.indoor_share=0.5"], "indoors"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(words, message):
    with pytest.raises(th.InputError, match=message):
        th.evaluate(*words)

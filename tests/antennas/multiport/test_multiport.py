import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import trihybrid_torch as th
from tests.antennas import writers as exports
from trihybrid_torch.antennas.multiport.loads import Load, Wiring
from trihybrid_torch.antennas.multiport.touchstone import read_touchstone

RECORDED = Path(__file__).parents[1] / "recorded"
WATTS = 1 / (8 * 50)  # that 1 V behind 50 ohms sends in
LOADED = [["short", "short"], ["2+45j", "4.42097pF"], ["open", "10+106.103nH"]]


def centre_currents(name):
    rows = (RECORDED / f"{name}.out").read_text().split("CURRENTS AND LOCATION")[1].splitlines()
    table = np.array([row.split() for row in rows if re.match(r" +\d+ +\d ", row)][:45], float)
    return table[7::15, 6] + 1j * table[7::15, 7]


def wire_folder(folder):
    """The recorded ports, with S from their currents: b = a - 2 sqrt(Z_0) I."""
    folder.mkdir()
    s = np.eye(3) - 100 * np.array([centre_currents(f"port{port}") for port in "123"]).T
    rows = "\n".join(" ".join(f"{value:.8f}" for value in row) for row in np.ascontiguousarray(s).view(float))
    (folder / "wires.s3p").write_text(f"! three wires\n# MHz S RI R 50\n300 {rows}\n")
    for port in "123":
        shutil.copy(RECORDED / f"port{port}.out", folder)
    return folder


@pytest.fixture
def folder(tmp_path):
    return wire_folder(tmp_path / "wires")


@pytest.mark.parametrize("state", range(3))
def test_ports_predict_a_separate_nec_run_of_the_loaded_antenna(folder, state):
    antenna = th.load_multiport(folder, incident_power_w=WATTS)
    reflection = antenna.reflection(Wiring.of(["feed", *LOADED[state]], 0.3).table().T)
    ours = antenna.library(reflection)
    theirs = th.load_library(RECORDED / f"loaded{state}.out", incident_power_w=WATTS, boresight="+x")
    near_peak = theirs.gain_dbi > theirs.gain_dbi.max() - 6
    assert (ours.gain_dbi - theirs.gain_dbi)[near_peak].abs().max() < 0.1
    assert (ours.jones * theirs.jones.conj()).sum(-1).angle()[near_peak].abs().max() < np.deg2rad(1)
    assert complex(antenna(reflection).input_reflection) == pytest.approx(
        1 - 100 * centre_currents(f"loaded{state}")[0], abs=2e-3
    )


def test_lossless_states_radiate_what_they_accept_and_lossy_ones_less():
    reflection = torch.exp(2j * torch.pi * torch.rand(6, 21, dtype=torch.float64))
    lossless, lossy = (th.switched_dipoles(loss_ohm=ohm) for ohm in (0, 2))
    loaded = lossless(reflection)
    np.testing.assert_allclose(loaded.efficiency, 1 - loaded.input_reflection.abs().square(), rtol=1e-3)
    np.testing.assert_allclose(loaded.efficiency, lossless.library(reflection).mean_gain(), rtol=1e-9)
    assert (lossy(reflection).efficiency < 0.99 * (1 - lossy(reflection).input_reflection.abs().square())).all()


def test_gradcheck_passes_through_the_loads():
    antenna, paths = th.switched_dipoles(), th.PathSampler()(1).normalised(10)

    def rate(ohm):
        library = antenna.library(antenna.reflection(torch.cat([ohm, torch.full((18,), 900j)])))
        return th.DualPrecoder()(th.Channel(library)(paths)[..., 0]).rate

    assert torch.autograd.gradcheck(
        rate, torch.tensor([0, 2 + 30j, 1 - 80j], dtype=torch.complex128, requires_grad=True)
    )


@pytest.mark.parametrize("load", ["open", "short", "75", "1.5pF", "2+3nH"])
def test_a_load_reads_back_as_it_is_written(load):
    assert Load.of(load, 5, 1).text(5) == load


def test_a_triangular_touchstone_file_keeps_its_coupling_and_admittances_are_refused(tmp_path):
    head = (
        "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n[Number of Frequencies] 1\n"
    )
    (tmp_path / "a.ts").write_text(head + "[Matrix Format] Lower\n[Network Data]\n5 0.1 0 0 0.37 0.2 0\n[End]\n")
    np.testing.assert_allclose(read_touchstone(tmp_path / "a.ts")[1], [[[0.1, 0.37j], [0.37j, 0.2]]])
    (tmp_path / "a.s1p").write_text("# GHz Y RI R 50\n5 1 0\n")
    with pytest.raises(th.InputError, match="Y parameters"):
        read_touchstone(tmp_path / "a.s1p")


def _flatten(folder):
    for file in folder.glob("*.out"):
        file.unlink()
        file.with_suffix(".csv").write_text(exports.plain())


def _retune(folder):
    (folder / "wires.s3p").write_text((folder / "wires.s3p").read_text().replace("\n300 ", "\n310 "))


@pytest.mark.parametrize(
    ("damage", "overrides", "message"),
    [
        (lambda folder: (folder / "port2.out").unlink(), "", "has 3 ports, each of which needs a pattern"),
        (lambda folder: (folder / "wires.s3p").write_bytes(b"cos\nsystem\n(S'id'\ntR."), "", "Touchstone|no data"),
        (_retune, "", "share no frequency"),
        (_flatten, "library.incident_power_w=null", "has no phase"),
        (str, "library.incident_power_w=null", "known incident wave"),
        (str, "library.incident_power_w=0.001", "break passivity: port"),
        (str, "library.ports=[feed,-5+3j,open]", "port 2 .* active load"),
        (str, "library.ports=[feed,wet,open]", "port 2 has 'wet'"),
        (str, "library.ports=[feed,open]", "has 2 entries"),
        (str, "library.ports=[short,open,open]", "exactly one feed"),
    ],
)
def test_refuses_with_the_cause(evaluate, folder, damage, overrides, message):
    damage(folder)
    words = [
        "library=multiport",
        f"library.path={folder}",
        f"library.incident_power_w={WATTS}",
        "library.ports=[feed,0,0]",
    ]
    with pytest.raises(SystemExit, match=message):
        evaluate(*words, *overrides.split())


def test_too_many_states_point_to_codebooks(evaluate):
    with pytest.raises(SystemExit, match=r"1,048,576 states.*codebook"):
        evaluate("library=dipoles")

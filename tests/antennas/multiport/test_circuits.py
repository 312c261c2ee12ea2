import numpy as np
import pytest
import torch

import trihybrid_torch as th
from tests.antennas.writers import write_part
from trihybrid_torch.antennas.multiport.loads import Wiring
from trihybrid_torch.antennas.multiport.parts import Parts
from trihybrid_torch.antennas.multiport.wideband import Ports
from trihybrid_torch.channel.links.loaded_array import LoadedArray
from trihybrid_torch.training.load_values import LoadDesign
from trihybrid_torch.training.stock import as_delivered

pytestmark = pytest.mark.filterwarnings("error::trihybrid_torch.InputWarning")

GHZ = np.array([2.7, 3, 3.3])
SCALE = torch.from_numpy(GHZ / 3)


def coil(nh, ghz=GHZ):
    return 2j * np.pi * ghz * nh


def capacitor(pf, ghz=GHZ):
    return 1e3 / (2j * np.pi * ghz * pf)


def parallel(*ohms):
    return 1 / sum(1 / ohm for ohm in ohms)


def diode(ghz):
    return coil(0.7, ghz) + parallel(3000, capacitor(0.2, ghz))


def over_band(load):
    return Wiring.of(["feed", load], 3).impedances(SCALE)[0, :, 1].numpy()


@pytest.mark.parametrize(
    ("load", "ohm"),
    [
        ("1+0.7nH+0.3pF", 1 + coil(0.7) + capacitor(0.3)),
        ("0.7 nh + 3 kΩ || 200fF", diode(GHZ)),
        ("(500mOhm+1e+3pH)||1M||.3PF", parallel(0.5 + coil(1), 1e6, capacitor(0.3))),
        ("2-45j||1pF", 2 + parallel(-45j, capacitor(1))),
        ("1nH+2", 2 + coil(1)),
        ("open||1pF", capacitor(1)),
        ("1+(short||1pF)", 1),
        ("1-j160 ohms", 1 - 160j),
        (-60j, -60j),
        ("'-60j+1nH", coil(1) - 60j),
    ],
)
def test_a_circuit_follows_the_frequency_and_reads_back(load, ohm):
    np.testing.assert_allclose(over_band(load), ohm)
    np.testing.assert_allclose(over_band(Wiring.of(["feed", load], 3).loads[1][0].text(3)), ohm, rtol=1e-5)


@pytest.mark.parametrize(
    "load",
    [
        "1.5e308+1.5e308j",
        "1e999nH",
        "nan",
        "0pF",
        "0.3p",
        "1m",
        "1f",
        "1MH",
        "4k7",
        "1|2",
        "1+",
        "(1",
        "2-3nH",
        "(" * 999,
    ],
    ids=lambda load: load[:20],
)
def test_a_doubtful_load_is_refused(load):
    with pytest.raises(th.InputError, match="port 2 has"):
        over_band(load)


@pytest.mark.parametrize(("name", "reference"), [("d.s2p", 50), ("d.s1p", 50), ("D-1+ (off).S2P", 75)])
def test_a_parts_file_follows_the_frequency(tmp_path, name, reference):
    file = write_part(tmp_path / name, diode, reference=reference)
    np.testing.assert_allclose(over_band(file), diode(GHZ), rtol=1e-5)
    if "+" not in name:
        np.testing.assert_allclose(over_band(f"1nH+{file}||1k"), coil(1) + parallel(diode(GHZ), 1e3), rtol=1e-5)


@pytest.mark.parametrize(
    ("ohm_at", "options", "message"),
    [(diode, {"shunt": True}, "shunt"), (diode, {"ghz": [1, 2]}, "from 1 to 2 GHz"), (lambda f: -9 + 0j, {}, "active")],
)
def test_a_parts_file_that_does_not_fit_is_refused(tmp_path, ohm_at, options, message):
    with pytest.raises(th.InputError, match=message):
        over_band(write_part(tmp_path / "d.s2p", ohm_at, **options))


def test_a_design_and_its_tolerances_see_a_circuit_as_it_is(tmp_path):
    file = write_part(tmp_path / "d.s2p", diode, ghz=[3])
    wiring = Wiring.of(["feed", ["0.7nH+3k||0.2pF", "1pF"], file, *["open"] * 18], 3)
    ports, parts = Ports.of(th.switched_dipoles(3), 3e9 * (SCALE - 1)), Parts(50, 1)
    with pytest.warns(th.InputWarning, match=r"d\.s2p has S only at 3 GHz"):
        ports.impedances(wiring)
    kept = torch.arange(21)[:, None] != 1
    design = LoadDesign(LoadedArray(ports, th.PlanarArray()), wiring, parts, wiring.are_parts(), kept, None, 1, 0.1)
    ohm = design.impedances(design.candidates()["states"])[0].detach()
    np.testing.assert_allclose(ohm[0, :, 1], diode(GHZ))
    torch.testing.assert_close(ohm[..., 1:3], wiring.lossy(parts).impedances(SCALE)[..., 1:3])
    built = as_delivered(wiring, 0.05, torch.Generator().manual_seed(0)).impedances(SCALE)[0, 1]
    assert 0 < abs(complex(built[1]) / diode(3) - 1) < 0.06
    assert complex(built[2]) == pytest.approx(diode(3))


def test_a_changed_part_is_no_part_of_an_earlier_run(evaluate, tmp_path):
    file = write_part(tmp_path / "d.s2p", diode)
    words = ["library=dipoles", "library.frequency_ghz=3", f"library.ports=[feed,[{file},short]{',open' * 19}]"]
    words += ["array.frequency_ghz=3", "array.spacing_wavelengths=1", "scene.drops=1", "methods=fixed_wmmse"]
    evaluate(*words)
    write_part(file, lambda ghz: diode(ghz) / 2)
    with pytest.raises(SystemExit, match=r"parts\.content was"):
        evaluate(*words)

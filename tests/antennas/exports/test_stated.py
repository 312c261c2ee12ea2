"""What a file states is used, or is said not to be."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import skrf
import torch

import trihybrid_torch as th
from tests.antennas import writers as exports
from tests.antennas.multiport.test_multiport import RECORDED, WATTS, wire_folder
from trihybrid_torch.antennas.centres import referred_to
from trihybrid_torch.antennas.directions import grid_rad
from trihybrid_torch.antennas.multiport.touchstone import read_touchstone

LOADS = torch.tensor([[0, 40j, -60j]])


def loaded(antenna):
    """The field of one state, in a few directions."""
    return antenna.library(antenna.reflection(LOADS)).vector(*grid_rad([60, 90], [-120, 0, 30, 180]))


@pytest.fixture
def folder(tmp_path):
    return wire_folder(tmp_path / "wires")


@pytest.fixture
def truth(folder):
    return th.load_multiport(folder, incident_power_w=WATTS)


def write_touchstone(folder, matrix, head="# MHz S RI R 50", tail=""):
    rows = "\n".join(" ".join(f"{value:.9f}" for value in row) for row in np.ascontiguousarray(matrix).view(float))
    (folder / "wires.s3p").write_text(f"{head}\n300 {rows}\n{tail}")


def as_hfss(folder, patterns, names):
    """Fields at 1 W, in place of NEC's files."""
    for file in folder.glob("*.out"):
        file.unlink()
    fields = patterns.jones * 10 ** (patterns.gain_dbi[..., None] / 20) * (376.73 / (2 * np.pi)) ** 0.5
    header = f"0 180 {len(patterns.theta_deg)}\n-180 180 {len(patterns.phi_deg)}\nFrequencies 1\nFrequency 3e8"
    for name, field in zip(names, fields, strict=True):
        np.savetxt(folder / f"{name}.ffd", torch.view_as_real(field).reshape(-1, 4), header=header, comments="")


def metadata(folder, elements):
    listed = {port: {"file_name": f"{name}.ffd", "incident_power": {"0.3GHz": w}} for port, name, w in elements}
    (folder / "pyaedt_antenna_metadata.json").write_text(json.dumps({"element_pattern": listed}))


def assert_same(antenna, truth):
    torch.testing.assert_close(loaded(antenna), loaded(truth), atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    ("head", "tail"),
    [
        ("# S RI MHz R 50", ""),
        ("# mhz RI", ""),
        ("! Port impedances are 50 ohm\n! Gamma is not given\n# R 50 MHz RI", ""),
        ("# MHz S RI", "! Port Impedance 50 -0.11 50 0 50 0"),
        ("[Version] 2.0\n# MHz S RI R 50\n[Number of Ports] 3\n[Begin Information]\nx\n[End Information]", "[End]"),
    ],
)
def test_every_spelling_of_a_touchstone_file_gives_the_same_antenna(folder, truth, head, tail):
    write_touchstone(folder, truth.scattering, head, tail)
    assert_same(th.load_multiport(folder, incident_power_w=WATTS), truth)


def test_s_is_brought_to_the_loads_that_nec_lists(folder, truth):
    write_touchstone(folder, skrf.network.renormalize_s(truth.scattering[None].numpy(), 50, 75)[0], "# MHz S RI R 75")
    with pytest.warns(th.InputWarning, match="75 ohms in the Touchstone file, and a load of 50"):
        assert_same(th.load_multiport(folder, incident_power_w=WATTS), truth)
    network, ohm = read_touchstone(folder / "wires.s3p"), np.array([20.0, 50, 130])
    np.testing.assert_allclose(
        network.renormalised(ohm).scattering, skrf.network.renormalize_s(network.scattering, 75, ohm[None]), atol=1e-9
    )


def test_z_in_ohms_is_taken_at_50_and_says_so(folder, truth):
    as_hfss(folder, truth.patterns, "abc")
    write_touchstone(folder, skrf.network.s2z(truth.scattering[None].numpy(), 50)[0], "# MHz Z RI R 1")
    antenna = th.load_multiport(folder, incident_power_w=1)
    assert_same(antenna, truth)
    assert "50 ohms" in antenna.patterns.assumptions[0]


def test_necs_own_drive_is_held_against_the_setting(folder):
    with pytest.raises(th.InputError, match=r"send in 0\.0025 W"):
        th.load_multiport(folder, incident_power_w=0.005)
    (folder / "port3.out").write_text((folder / "port2.out").read_text())
    with pytest.raises(th.InputError, match="same segment"):
        th.load_multiport(folder, incident_power_w=WATTS)


@pytest.mark.parametrize("by_metadata", [False, True])
def test_ports_and_patterns_are_paired_by_name(folder, truth, by_metadata):
    ports = ["drive", "back", "front"]
    files = ["field_0", "field_2", "field_1"] if by_metadata else ports
    as_hfss(folder, truth.patterns, files)
    if by_metadata:
        metadata(folder, [(f"{port}:1", name, 1) for port, name in zip(ports, files, strict=True)])
    names = "".join(f"\n! Port[{number}] = {port}" for number, port in enumerate(ports, 1))
    write_touchstone(folder, truth.scattering, "# MHz S RI R 50" + names)
    assert_same(th.load_multiport(folder, incident_power_w=1), truth)


def test_names_that_pair_with_nothing_are_mentioned(folder, truth):
    write_touchstone(folder, truth.scattering, "# MHz S RI R 50\n! Port[1] = c\n! Port[2] = a\n! Port[3] = b")
    with pytest.warns(th.InputWarning, match="no pattern has such a name"):
        th.load_multiport(folder, incident_power_w=WATTS)
    as_hfss(folder, truth.patterns, "xyz")
    metadata(folder, [(port, name, 1) for port, name in zip("abd", "xyz", strict=True)])
    with pytest.raises(th.InputError, match="are not the patterns' sources"):
        th.load_multiport(folder)


def test_hfss_own_list_gives_each_files_origin(folder, truth):
    origins_m = torch.tensor([[0, 0, 0], [-0.2, 0, 0], [0.17, 0.05, 0]], dtype=torch.float64)
    as_hfss(folder, referred_to(truth.patterns, origins_m * 0.3 / 0.299792458), ["rod_1", "rod_2", "rod_3"])
    rows = (f"rod{n}:1 rod_{n} {x} {y} {z}\n" for n, (x, y, z) in enumerate(origins_m.tolist(), 1))
    text = "# Header Begin\n" * 6 + "Theta-Phi\nfalse\n# Header End\nSource Name  File Name  X  Y  Z\n" + "".join(rows)
    (folder / "rod.txt").write_text(text)
    with pytest.warns(th.InputWarning, match="origins differ") as caught:
        assert_same(th.load_multiport(folder, incident_power_w=1), truth)
    assert len(caught) == 1
    (folder / "rod.txt").write_text(text.replace("Theta-Phi", "AzOverEl"))
    with pytest.raises(th.InputError, match="angles are AzOverEl"):
        th.load_multiport(folder, incident_power_w=1)


def xml_list(origins_m, watts):
    sources = (
        f"<Source name='rod[1,{n}]:1'><Filename>rod_{n}.ffd  </Filename><PortLocation>9,9,9</PortLocation>\n"
        f"<ReferenceLocation>{x},{y},{z}  </ReferenceLocation><PowerInfo>\n"
        f"<Power Freq='0.2GHz'><IncidentPower>7</IncidentPower></Power>\n"
        f"<Power Freq='300MHz'><IncidentPower>{w}  </IncidentPower></Power></PowerInfo></Source>\n"
        for n, ((x, y, z), w) in enumerate(zip(origins_m, watts, strict=True), 1)
    )
    return f"<Metadata><ElementPatterns>\n{''.join(sources)}</ElementPatterns></Metadata>"


def test_hfss_xml_list_gives_each_files_origin_and_power(folder, truth):
    origins_m = torch.tensor([[0, 0, 0], [-0.2, 0, 0], [0.17, 0.05, 0]], dtype=torch.float64)
    watts, moved = torch.tensor([1, 0.25, 4]), referred_to(truth.patterns, origins_m * 0.3 / 0.299792458)
    driven = replace(moved, gain_dbi=moved.gain_dbi + 10 * watts.log10()[:, None, None])
    as_hfss(folder, driven, ["rod_1", "rod_2", "rod_3"])
    (folder / "rod.xml").write_text(text := xml_list(origins_m.tolist(), watts.tolist()))
    with pytest.warns(th.InputWarning, match="origins differ") as caught:
        assert_same(th.load_multiport(folder), truth)
    assert len(caught) == 1
    for name, damaged, message in [
        ("old.xml", text.replace("-0.2,", "-0.3,"), "different origins"),
        ("rod.xml", '<!DOCTYPE a [<!ENTITY b "c">]>' + text, "DOCTYPE"),
        ("rod.xml", text.replace("0.05,", "0,05,"), "x,y,z in metres"),
        ("rod.xml", text[:-30], "not valid XML"),
        ("rod.xml", "", "empty"),
    ]:
        (folder / name).write_text(damaged)
        with pytest.raises(th.InputError, match=message):
            th.load_multiport(folder, incident_power_w=1)


@pytest.mark.parametrize(
    ("stated_ohm", "port_ohm", "finding"), [(58, 50, "together.*about 50 ohms"), ([50, 25, 110], [50] * 3, "about 5")]
)
def test_patterns_may_have_another_reference_than_s(folder, truth, stated_ohm, port_ohm, finding):
    as_hfss(folder, truth.patterns, "abc")
    stated = np.broadcast_to(stated_ohm, (1, 3)).astype(float)
    scattering = skrf.network.renormalize_s(truth.scattering[None].numpy(), 50, stated)[0]
    write_touchstone(folder, scattering, "# MHz S RI R " + " ".join(map(str, stated[0])))
    with warnings.catch_warnings(action="error"):
        assert_same(th.load_multiport(folder, incident_power_w=1, port_ohm=port_ohm), truth)
        with pytest.raises((th.InputWarning, th.InputError), match=f"{finding}.*library.port_ohm"):
            th.load_multiport(folder, incident_power_w=1)


def test_port_ohm_is_held_against_the_ports_and_necs_loads(folder, truth):
    for port_ohm, message in [([50, 50], "each of the 3 ports"), (0, "positive"), (42, "NEC lists a load of 50")]:
        with pytest.raises(th.InputError, match=message):
            th.load_multiport(folder, incident_power_w=WATTS, port_ohm=port_ohm)
    write_touchstone(folder, truth.scattering, "! Data is renormalized\n# MHz S RI R 50")
    assert "port_ohm" in th.load_multiport(folder, incident_power_w=WATTS).patterns.assumptions[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# RI\n2 {0}\n1 {0}", "must ascend"),
        ("# RI\n2 {0}\n2 0.3{0}", "2 GHz twice"),
        ("[Version] 2.0\n# RI\n[Number of Ports] 2\n[Number of Frequencies] 2\n[Network Data]\n2 {0}", "declares 2"),
        ("2 {0}", "no option line"),
    ],
)
def test_nothing_in_a_touchstone_file_is_dropped_in_silence(tmp_path, text, message):
    (tmp_path / "a.s2p").write_text(text.format("0 0 1 0 1 0 0 0"))
    with warnings.catch_warnings(action="error"), pytest.raises((th.InputError, th.InputWarning), match=message):
        read_touchstone(tmp_path / "a.s2p")


def test_a_port_that_was_fed_nothing_is_no_state(folder, truth):
    as_hfss(folder, truth.patterns, "abc")
    metadata(folder, [("a", "a", 1), ("b", "b", 0), ("c", "c", 1)])
    with pytest.raises(th.InputError, match="'b' was fed with 0 W"):
        th.load_library(folder)


def nec_tables(*ranges):
    """The first recorded port, with one table for each range of theta."""
    head, table = (RECORDED / "port1.out").read_text().split("RADIATION PATTERNS")
    head, _, dashes = head.rpartition("\n")
    lines = table.splitlines()
    rows = [line for line in lines if re.match(r" *\d+\.\d+ +-?\d+\.\d+ ", line)]
    title = "\n".join([f"{dashes}RADIATION PATTERNS{lines[0]}", *lines[1 : lines.index(rows[0])]])
    parts = ([title, *(row for row in rows if low <= float(row.split()[0]) <= high), "\n"] for low, high in ranges)
    return "\n".join([head, *(line for part in parts for line in part)])


def test_nec_output_is_known_by_its_content_whatever_its_comments_and_tables(tmp_path):
    text = nec_tables((0, 90), (90, 180))
    (tmp_path / "run.txt").write_text(re.sub(r"(COMMENTS -+\n)", r"\1 Frequency: UHF\n Efficiency: good\n", text))
    found, whole = (th.load_library(path, boresight="+x") for path in (tmp_path / "run.txt", RECORDED / "port1.out"))
    torch.testing.assert_close(found.gain_dbi, whole.gain_dbi)


def test_a_multiport_may_be_a_hemisphere(folder, truth, command, capsys, tmp_path):
    for file in folder.glob("*.out"):
        file.write_text(re.sub(r"(?m)^ *(9[1-9]|1\d\d)\.\d\d +-?\d+\.\d\d .*\n", "", file.read_text()))
    words = f"library.path={folder}", "library.ports=[feed,40j,-60j]", f"library.incident_power_w={WATTS}"
    command("library", *words, "library.back_floor_dbi=-60", f"output_dir={tmp_path / 'out'}")
    half = th.load_library(tmp_path / "out/library.npz").mean_gain()
    assert float(half) == pytest.approx(float(truth.library(truth.reflection(LOADS)).mean_gain()) / 2, rel=0.005)
    assert "the missing half has -60 dBi" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("thetas", "phis"), [(range(0, 91, 15), range(0, 361, 20)), (range(0, 181, 15), range(-90, 91, 15))]
)
def test_a_hemispheres_edge_is_not_spread_behind_it(tmp_path, thetas, phis):
    (tmp_path / "half.csv").write_text(exports.plain(thetas, phis, value=lambda gain: 10 * np.log10(2)))
    library = th.load_library(tmp_path / "half.csv", back_floor_dbi=-60, boresight="+x")
    assert float(library.mean_gain()) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("title", "per_ghz"), [("mhz", 1e3), ("f [GHz]", 1), ("freqHz", 1e9), ("f_khz", 1e6)])
def test_a_frequency_column_is_known_by_its_unit(tmp_path, title, per_ghz):
    rows = (f"{ghz * per_ghz:g},{p},{t},{exports.db(g / ghz):.5f}\n" for ghz in (1, 2) for t, p, g in exports.grid())
    (tmp_path / "a.csv").write_text(f"{title},phi,theta,gain_dbi\n" + "".join(rows))
    assert th.load_library(tmp_path / "a.csv", frequency_ghz=2).mean_gain().tolist() == pytest.approx([0.5], rel=0.01)


def test_a_frequency_in_a_title_or_a_stored_library_is_held_against_the_setting(tmp_path):
    (tmp_path / "a.csv").write_text("Measured, Frequency = 2400 MHz\n" + exports.plain())
    th.load_library(tmp_path / "a.csv").save(tmp_path / "a.npz")
    for name in ("a.csv", "a.npz"):
        with pytest.raises(th.InputError, match=r"no pattern at 5 GHz, only at 2\.4"):
            th.load_library(tmp_path / name, frequency_ghz=5)


def test_the_labels_of_a_cst_source_may_be_spelt_otherwise(tmp_path):
    usual = exports.cst_ffs().replace("// #Freq", "// zAxis\n0 1 0\n// xAxis\n1 0 0\n// #Freq")
    other = usual.replace("Axis", "-Axis").replace(
        ">> Total #phi samples, total #theta samples", "Number of phi and theta"
    )
    figures = "// Radiated Power\n{}\n// Accepted Power\n0.49\n// Stimulated Power\n0.5\n// Frequency\n{}\n"
    other = re.sub(
        r"(?s)// Radiated/.*?(?=// Number)", figures.format(0.48, 28.5e9) + figures.format(0.31, 30e9), other
    )
    found = []
    for text in (usual, other):
        (tmp_path / "a.ffs").write_text(text)
        with pytest.warns(th.InputWarning, match="zAxis are applied"):
            found.append(th.load_library(tmp_path / "a.ffs", frequency_ghz=30))
    torch.testing.assert_close(*(library.gain_dbi for library in found))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", exports.plain(value=lambda gain: exports.db(1.08 * gain)), r"radiates 10[78]\.\d% of the incident"),
        (
            "a.csv",
            exports.plain().replace("\n", ",0.5\n").replace("dbi,0.5", "dbi,Efficiency"),
            "'Efficiency' is not used",
        ),
        ("a.ffe", exports.feko_ffe().replace("#Result", "#Spatial Units: mm\n#Result"), "'#spatial units' is not used"),
        ("a.ffs", exports.cst_ffs().replace("// #Freq", "// Scale\n2\n// #Freq"), "label that is not known"),
    ],
)
def test_what_is_not_used_or_cannot_be_is_said(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.warns(th.InputWarning, match=message):
        th.load_library(tmp_path / name, frequency_ghz=28.5)


def test_one_quantity_a_file_is_told_how_to_join_them(tmp_path):
    (tmp_path / "a.csv").write_text(exports.plain(header="Theta [deg],Phi [deg],ang_deg(rETheta) [deg]"))
    with pytest.raises(th.InputError, match="add all the traces to one report"):
        th.load_library(tmp_path)


def test_a_stored_field_library_keeps_a_chosen_polarisation(tmp_path):
    (tmp_path / "a.ffd").write_text(exports.hfss_ffd())
    with warnings.catch_warnings(action="ignore"):
        for name in ("vertical", "rhcp", 30):
            (library := th.load_library(tmp_path / "a.ffd", polarisation=name)).save(tmp_path / "a.npz")
            assert th.load_library(tmp_path / "a.npz").polarisation == library.polarisation
        assert th.load_library(tmp_path / "a.npz", polarisation="horizontal").polarisation == (0, 1)


def test_a_multiport_survives_inference_mode_and_a_change_of_precision():
    reflection = torch.exp(1j * torch.arange(21, dtype=torch.float64))
    with torch.inference_mode():
        antenna = th.switched_dipoles()
        before = antenna(reflection).efficiency
    after = antenna.to(torch.float64).float()(reflection.requires_grad_()).efficiency
    assert after == before
    assert torch.autograd.grad(after, reflection)[0].any()

import numpy as np
import openpyxl
import pytest

import trihybrid_torch as th
from scripts.convert_journal_scene import convert


def write(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_the_journals_workbooks_become_a_scene(tmp_path):
    pairs, header = [(n, m) for m in (1, 0) for n in range(3)], [["tx", "rx", "value"]]
    for user, paths in ((1, 4), (2, 1)):
        write(tmp_path / f"UE{user}_a.xlsx", [[["path", "a"], *([at, "(2e-05+4e-05j)"] for at in range(paths))]])
        values = {
            "tau": lambda n, m: (n + 2 * m) / 120e9,
            "AoD_el": lambda n, m: 1.6 + n / 10,
            "AoD_az": lambda n, m: 2.0,
        }
        for name, value in values.items():
            write(tmp_path / f"UE{user}_{name}.xlsx", [header + [[n, m, value(n, m)] for n, m in pairs]] * paths)
    scene = convert(tmp_path)
    quarter_turns = np.array([[1, -1j, -1], [-1, 1j, 1]])
    np.testing.assert_allclose(scene.gain[0, 0, :, 3, :, 0], (1e-5 + 2e-5j) * quarter_turns)
    assert not scene.gain[0, 1, :, 1:].any()
    np.testing.assert_allclose(scene.theta_rad[0, 1, 0], [1.6, 1.7, 1.8])
    np.testing.assert_allclose(scene.phi_rad[0, 0], 2 - np.pi / 2)
    write(tmp_path / "UE2_tau.xlsx", [[[n, m, 0] for n, m in pairs[1:]]])
    with pytest.raises(th.InputError, match=r"UE2_tau\.xlsx.*lacks a pair"):
        convert(tmp_path)

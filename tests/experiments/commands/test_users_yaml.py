import pytest

import trihybrid_torch as th

CLEAN = "# @package _global_\nmethods: [fixed_zf]\npower_dbm: 10\nscene:\n  drops: 3\n"


def run(tmp_path, content, name="mine.yaml"):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return th.evaluate(f"--config-dir={tmp_path}", "experiment=mine")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (CLEAN.encode("utf-8-sig"), "mine.yaml"),
        (CLEAN.replace("\n", "\r\n").encode("utf-16"), "mine.yaml"),
        ((CLEAN + "# 6°").encode("cp1252"), "mine.yaml"),
        (CLEAN.replace(" ", "\u00a0"), "mine.yaml"),
        (CLEAN, "mine.yml"),
        ("---\n" + CLEAN, "mine.yaml"),
    ],
)
def test_it_is_read_as_editors_save_it(tmp_path, content, name):
    assert run(tmp_path, content, name)[["method", "power_dbm", "drops"]].values.tolist() == [["fixed_zf", 10, 3]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("  drops", "\tdrops"), "line 5: YAML takes no tabs"),
        (CLEAN.replace("10", "-10:5:30"), "line 3: YAML has no ranges"),
        (CLEAN.replace("10", "010"), "line 3: YAML reads 010 as 8"),
        (CLEAN + "power_dbm: 20", "line 6: found duplicate key power_dbm"),
        (CLEAN + r'output_dir: "C:\Users"', "line 6: between double quotes"),
        (CLEAN + r'output_dir: "C:\temp\new"', "line 6: between double quotes"),
        (CLEAN.replace("]", ""), "line 3: .* begins in line 2"),
        (CLEAN + "\x07", "line 6: it has the control character"),
        ("- 1", "it must hold settings"),
    ],
)
def test_a_fault_gets_its_file_its_line_and_its_cause(tmp_path, content, cause):
    with pytest.raises(th.InputError, match=f"mine.yaml: {cause}"):
        run(tmp_path, content)


def test_the_command_reads_it_alike_and_takes_the_quotes_that_cmd_leaves(command, read_rows, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(CLEAN, "utf-8-sig")
    command(
        "evaluate", f"--config-dir={tmp_path}", "experiment=mine", "'power_dbm=[0,5]'", f"output_dir={tmp_path}/run"
    )
    assert [row["power_dbm"] for row in read_rows(tmp_path / "run")] == ["0", "5"]

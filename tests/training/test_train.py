import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import trihybrid_torch as th
from trihybrid_torch.channel.draws import Stream
from trihybrid_torch.channel.scenes.stored import Stored
from trihybrid_torch.training.data import DropsDataModule
from trihybrid_torch.training.head import HeadTraining

SMALL = [
    "trainer.max_epochs=2",
    "data.batches_per_epoch=3",
    "data.batch_size=4",
    "data.random_libraries=1",
    "head.rounds=2",
]
SMALL += ["data.shapes=[[2,2]]", "data.users=[2,3]", "solver.iterations=2", "trainer.log_every_n_steps=1"]


def weights_of(folder):
    return torch.load(folder / "checkpoints/last.ckpt", weights_only=True)["state_dict"]


def test_resumes_to_the_weights_of_an_unbroken_run(command, tmp_path, monkeypatch):
    words = [*SMALL, "scene.drops=4", "library.model=field", "scene.xpr_db=6"]
    command("train", *words, f"output_dir={tmp_path / 'whole'}")
    step = HeadTraining.training_step
    with monkeypatch.context() as patch:
        patch.setattr(
            HeadTraining, "training_step", lambda self, batch: step(self, batch) if self.global_step < 4 else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            command("train", *words, f"output_dir={tmp_path / 'broken'}")
    halfway = weights_of(tmp_path / "broken")
    for _ in range(2):  # the second time there is nothing left to do
        command("train", *words, f"output_dir={tmp_path / 'broken'}")
        torch.testing.assert_close(weights_of(tmp_path / "broken"), weights_of(tmp_path / "whole"), rtol=0, atol=0)
    assert any(not torch.equal(halfway[name], weight) for name, weight in weights_of(tmp_path / "whole").items())
    command("train", *words, "trainer.max_epochs=3", f"output_dir={tmp_path / 'broken'}")
    events = EventAccumulator(str(tmp_path / "broken/tensorboard"), purge_orphaned_data=False).Reload()
    assert [[event.step for event in events.Scalars(tag)] for tag in ("train/loss", "val/rate")] == [
        [*range(9)],
        [0, 2, 5, 8],
    ]
    with pytest.raises(SystemExit, match="seed was 0, now 1"):
        command("train", *words, "seed=1", f"output_dir={tmp_path / 'whole'}")


def test_fine_tunes_from_a_checkpoint_and_ignores_a_strangers_requeue_file(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, value in {
        "SLURM_JOB_ID": "7",
        "SLURM_NTASKS": "1",
        "SLURM_JOB_NAME": "a",
        "TRIHYBRID_SLURM_RUN": "",
    }.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("another run's")
    words = [word for word in SMALL if "head." not in word] + ["scene.drops=4", "checkpoint=bundled"]
    command("train", *words, "trainer.max_epochs=1", "optimiser.learning_rate=1e-6")
    (folder,) = tmp_path.glob("outputs/train/slurm_7_*")
    tuned = th.load_head(folder / "checkpoints/best.ckpt")
    torch.testing.assert_close(tuned.state_dict(), th.load_head().state_dict(), atol=1e-4, rtol=0)
    with pytest.raises(SystemExit, match="but head is another"):
        command("train", *words, "head=projecting")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_fails_the_command_and_says_how_to_carry_on(command, tmp_path, monkeypatch, capsys, stop):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(HeadTraining, "training_step", lambda self, batch: signal.raise_signal(stop))
    with pytest.raises(SystemExit) as ended:
        command("train", *SMALL, "scene.drops=4", f"output_dir={tmp_path}")
    signal.signal(signal.SIGINT, earlier)
    assert ended.value.code == 128 + stop
    assert f"output_dir={tmp_path}" in capsys.readouterr().err


def test_trains_on_a_scene_file_logs_and_prints_a_working_command(command, read_rows, tmp_path, capsys):
    paths = th.PathSampler()(30)
    th.Scene(paths.gain, paths.theta_rad, paths.phi_rad).save(tmp_path / "my scène.npz")
    scene = ["scene=file", f"scene.path={tmp_path / 'my scène.npz'}"]
    command("train", *SMALL, *scene, "head=projecting", "data.varied_share=0", f"output_dir={tmp_path / 'run'}")
    events = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload()
    scalars = {"train/loss", "train/temperature", "val/rate", "val/hard", "val/hard_refit", "val/search"}
    assert scalars | {"val/mixture_gap", "val/entropy"} <= set(events.Tags()["scalars"])
    assert events.Histograms("val/chosen_state")[0].histogram_value.num == 3 * 9
    assert events.PluginTagToContent("hparams")
    temperatures = [event.value for event in events.Scalars("train/temperature")]
    assert temperatures == sorted(set(temperatures), reverse=True)

    _, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    command(
        "evaluate", *words, "methods=[learned]", "power_dbm=0", "solver.iterations=2", f"output_dir={tmp_path / 'eval'}"
    )
    assert read_rows(tmp_path / "eval")[0]["drops"] == "3"


@pytest.mark.parametrize("model", ["patterns", "ports"])
def test_a_head_trains_on_a_coupled_array(command, capsys, tmp_path, model):
    array = f"array.coupling={model}", "array.spacing_wavelengths=[0.5,0.6]", "array.shape=[2,2]"
    command("train", *SMALL, *array, "scene.drops=4", "trainer.max_epochs=1", f"output_dir={tmp_path}")
    printed = capsys.readouterr().out
    assert f"coupled by {model}" in printed
    assert array[0] in printed.splitlines()[-1]
    assert all(weights_of(tmp_path)[f"head.rounds.{index}.out.weight"].any() for index in range(2))


@pytest.mark.parametrize("objective", ["max_min", "proportional_fair"])
def test_a_head_trains_for_a_fair_objective(command, capsys, tmp_path, objective):
    command(
        "train", *SMALL, f"objective={objective}", "scene.drops=4", "trainer.max_epochs=1", f"output_dir={tmp_path}"
    )
    assert f"objective={objective}" in capsys.readouterr().out.splitlines()[-1]
    weights = weights_of(tmp_path)
    assert all(weight.isfinite().all() for weight in weights.values())
    assert weights["head.rounds.0.out.weight"].any()


def test_a_sweep_runs_on_two_processes_in_a_slurm_job_of_one_task(tmp_path):
    words = [Path(__file__).parents[2] / "train.py", "-m", *SMALL, "scene.drops=4", "trainer=ddp", "seed=0,1"]
    slurm = {"JOB_ID": "7", "JOB_NAME": "heads", "NTASKS": "1", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}
    environment = os.environ | {f"SLURM_{name}": value for name, value in slurm.items()}
    (tmp_path / "sitecustomize.py").write_text("import os; open(f'rank{os.environ.get(\"LOCAL_RANK\", 0)}', 'w')")
    done = subprocess.run(
        [sys.executable, *words],
        cwd=tmp_path,
        env=environment | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "rank1").exists()
    (folder,) = tmp_path.glob("outputs/train/*")
    assert done.stdout.count("evaluate.py checkpoint=") == 2
    assert isinstance(th.load_head(folder / "1/checkpoints/best.ckpt"), th.DirectHead)


@pytest.mark.parametrize("stored", [False, True])
def test_training_validation_and_test_drops_never_overlap(library, stored):
    array, paths = th.PlanarArray(), th.PathSampler()(40)
    source = Stored(th.Scene(paths.gain, paths.theta_rad, paths.phi_rad), array, None) if stored else th.PathSampler()
    source, sizes = source.split(40, 0.2, 0, keep_first=False), ([2], [3], [[3, 3]])
    data = DropsDataModule(source, 20, sizes, library, 0, th.SphericalHarmonics(), [1], [-95], [0, 0], 0.5, 0, 8, 1, 0)
    batches = [
        [data.batch(Stream.TRAINING, number) for number in range(20)],
        data.val_dataloader(),
        data.test_dataloader(),
    ]
    seen = [np.unique(torch.cat([batch.paths.phi_rad[:, 0, 0, 0] for batch in part])) for part in batches]
    assert [len(part) for part in seen] == ([24, 8, 8] if stored else [160, 20, 20])
    assert len(np.unique(np.concatenate(seen))) == sum(map(len, seen))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("head.rounds=0", "head: rounds"),
        ("data.users=[100]", "data.users"),
        ("trainer.accelerator=abacus", "trainer: "),
    ],
)
def test_bad_settings_get_one_message(command, tmp_path, override, message):
    with pytest.raises(SystemExit, match=message):
        command("train", override, f"output_dir={tmp_path / 'run'}")
    assert not (tmp_path / "run").exists()


def test_a_sweep_ends_in_one_table_on_the_same_drops(command, evaluate, read_rows, tmp_path):
    words = ["trainer.max_epochs=1", "data.batches_per_epoch=2", "data.varied_share=0", "solver.iterations=2"]
    common = ["scene.drops=4", "library=beams"]
    command("train", "-m", "head.rounds=1,2", "seed=0", *words, *common, f"output_dir={tmp_path / 'sweep'}")
    rows = read_rows(tmp_path / "sweep")
    assert [row["head.rounds"] for row in rows] == ["1", "2"]
    common += [f"checkpoint={tmp_path / 'sweep/1/checkpoints/best.ckpt'}", "methods=[learned,first]", "reference=first"]
    alone = evaluate(*common, "+method.first.base=learned", "+method.first.untrained=true")["learned", 10]
    assert float(rows[1]["sum_rate"]) == pytest.approx(float(alone["sum_rate"]))
    assert float(rows[1]["gain_over_untrained"]) == pytest.approx(float(alone["gain_over_reference"]), abs=1e-9)

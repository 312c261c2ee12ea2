"""``save_solutions``: everything needed to check a run without this package."""

from pathlib import Path

import numpy as np
import torch

from trihybrid_torch.channel.scene import Scene
from trihybrid_torch.channel.system import System
from trihybrid_torch.experiments.inputs.setup import Setup
from trihybrid_torch.experiments.methods.problem import Design, Problem
from trihybrid_torch.experiments.results.statistics import Results
from trihybrid_torch.files.arrays import Array, write_arrays


def design_arrays(design: Design, power_dbm: float, system: System) -> dict[str, Array]:
    """A design under the names of a solution file, with F_BB in sqrt(mW)."""
    f_bb = design.hybrid.f_bb if system.subcarriers == 1 else system.precoders(design.hybrid.f_bb)
    tensors = {
        "f_rf": design.hybrid.f_rf,
        "f_bb": f_bb * 10 ** (power_dbm / 20),
        "state" if design.uses_library else "coefficients": design.patterns,
    }
    return {name: tensor.numpy(force=True) for name, tensor in tensors.items()}


def _true_channel(setup: Setup, drops: range, state: Array) -> Array:
    """[drops, subcarriers, users, receivers, antennas], with the path loss. library.npz cannot tell it."""
    link = setup.link(setup.drops(drops).to(setup.device), setup.library, setup.coupling)
    channel = link.with_states(torch.from_numpy(state)).channel
    return channel.unflatten(1, (link.system.subcarriers, link.users, -1)).numpy(force=True)


def save_solutions(folder: Path, setup: Setup, results: Results) -> None:
    setup.library.save(folder / "library.npz")
    paths = [setup.drops(piece.used) for piece in next(iter(results.entries.values())).pieces]
    source = setup.drops.source
    Scene.of(paths, source.frequency_ghz if isinstance(source, Scene) else setup.drops.array.frequency_ghz).save(
        folder / "scene.npz"
    )
    common = {"noise_dbm": setup.noise_dbm.numpy(force=True), "weights": setup.weights.numpy(force=True)}
    common["polarisation"] = np.array(setup.library.polarisation, complex)
    common |= {"power_limit": np.array(setup.system.power_limit), "subcarrier_hz": setup.system.subcarrier_hz.numpy()}
    common |= {"network": np.array(setup.network.name), "coupling": np.array(setup.coupling_name)}
    if setup.coupling_name == "patterns":
        common["position_wavelengths"] = setup.drops.array.position_wavelengths.numpy()
    files = {
        (method, power): folder / "solutions" / f"{method}_{power + 0:g}dBm.npz" for method, power in results.entries
    }
    for outdated in set(folder.glob("solutions/*dBm.npz")) - set(files.values()):
        outdated.unlink()  # its chunks stay
    for (method, power), result in results.entries.items():
        parts = []
        for piece in result.pieces:
            names = piece.listed("design") if "design" in piece.names else []
            if names or result.state is None:
                parts.append(piece.per_drop(*names))
            else:  # the state was chosen after the chunks were written
                problem = Problem.of(setup, piece.used, power).never_switching(result.state)
                parts.append(design_arrays(problem.refit(problem.all_in(result.state)), power, setup.system))
            if (setup.coupling_name == "ports" or setup.library.band) and "state" in parts[-1]:
                parts[-1]["channel"] = _true_channel(setup, piece.used, parts[-1]["state"])
        arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        arrays |= {} if result.user_rate is None else {"user_rate": result.user_rate}
        write_arrays(
            files[method, power], {"method": method, "power_dbm": power, **common, "sum_rate": result.rate} | arrays
        )

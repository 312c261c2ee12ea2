"""Trace the bundled scene: street-level receivers around a mast in Sionna RT's model of the Place de l'Etoile.

Usage: python scripts/trace_city.py trihybrid_torch/data/city.npz      (needs the `sionna` extra)

The buildings are from OpenStreetMap contributors, under the Open Database License.
"""

import math
import sys
from pathlib import Path

import mitsuba as mi
import numpy as np
import sionna.rt as rt

from trihybrid_torch import scene_from_sionna
from trihybrid_torch.files.arrays import write_arrays

MAST_M = (-85.0, 35.0, 25.0)
ORIENTATION_RAD = (0.0, math.radians(10), 0.0)  # facing the scene's +x, leaning down
DISTANCE_M, SECTOR_DEG, HEIGHT_M = (15.0, 300.0), 60.0, 1.5
RECEIVERS, BATCH, STRONGEST_PATHS = 1800, 50, 10
LEAST_GAIN_DB = -130.0  # at 30 dBm and -95 dBm of noise, a receiver below this has an SNR under -5 dB


def street_positions(scene: rt.Scene, rng: np.random.Generator) -> np.ndarray:
    """Up to BATCH points, uniform by area in the sector, that have ground below and open sky above."""
    radius = np.sqrt(rng.uniform(DISTANCE_M[0] ** 2, DISTANCE_M[1] ** 2, 4 * BATCH))
    azimuth = np.deg2rad(rng.uniform(-SECTOR_DEG, SECTOR_DEG, 4 * BATCH))
    x, y = MAST_M[0] + radius * np.cos(azimuth), MAST_M[1] + radius * np.sin(azimuth)
    hit = scene.mi_scene.ray_intersect(mi.Ray3f(mi.Point3f(x, y, 500.0), mi.Vector3f(0, 0, -1)))
    outdoors = np.asarray(hit.is_valid()) & (np.asarray(hit.p.z) < 0.5)
    return np.stack([x, y, np.full_like(x, HEIGHT_M)], 1)[outdoors][:BATCH]


def main(target: Path) -> None:
    scene, rng, solver = rt.load_scene(rt.scene.etoile), np.random.default_rng(0), rt.PathSolver()
    scene.frequency = 30e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("mast", position=MAST_M, orientation=ORIENTATION_RAD))
    kept: list[dict[str, np.ndarray]] = []
    while len(kept) < RECEIVERS:
        for name in list(scene.receivers):
            scene.remove(name)
        for index, position in enumerate(street_positions(scene, rng)):
            scene.add(rt.Receiver(f"user{index}", position=position.tolist()))
        paths = solver(scene, max_depth=3, samples_per_src=200_000, refraction=False, seed=0)
        traced = scene_from_sionna(paths, ORIENTATION_RAD)
        arrays = {key: values[:, 0].numpy() for key, values in traced.tensors().items()}
        arrays["response"] = arrays.pop("gain")[:, 0]
        for at, response in enumerate(arrays["response"]):
            vertical = np.abs(response[:, 0, 0])
            strongest = np.argsort(-vertical)[:STRONGEST_PATHS]
            if np.linalg.norm(vertical[strongest]) > 10 ** (LEAST_GAIN_DB / 20):
                kept.append({key: padded(values[at, strongest]) for key, values in arrays.items()})
        print(f"{len(kept)} receivers", flush=True)
    whole = {key: np.array([receiver[key] for receiver in kept[:RECEIVERS]])[:, None] for key in kept[0]}
    credit = "Traced with Sionna RT. Buildings (c) OpenStreetMap contributors, ODbL: openstreetmap.org/copyright"
    write_arrays(
        target,
        whole | {"response": whole["response"][:, None], "credit": credit, "frequency_ghz": traced.frequency_ghz},
        compress=True,
        version=2,
    )


def padded(values: np.ndarray) -> np.ndarray:
    full = np.zeros((STRONGEST_PATHS, *values.shape[1:]), np.complex64 if np.iscomplexobj(values) else np.float32)
    full[: len(values)] = values
    return full


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""A whole array that nec2c solved, as a user would export it. scripts/record_nec_array.py describes it."""

from pathlib import Path

import numpy as np

import trihybrid_torch as th

RECORDING = Path(__file__).parent / "recorded/nec_array.npz"
ELEMENT = RECORDING.with_name("nec_element.npz")
GHZ, STEP_DEG = 3.0, 10
LISTED_GHZ, SUBCARRIER_GHZ = (2.88, 2.94, 3.0, 3.06, 3.12), (2.91, 3.0, 3.09)
BAND = th.System(subcarriers=3, width_mhz=270)
PARTS = ["feed", ["2+1.5nH", "0.5pF"], ["open", "1+2pF"]]
PORTS = ["feed", ["open", "short"], ["open", "short"]]
OPTIONS = {"antennas": [[n, n + 4, n + 8] for n in range(1, 5)], "boresight": "+z", "incident_power_w": 1}


def scene():
    paths = th.PathSampler(th.PlanarArray((1, 1)), xpr_db=3)(8)
    return th.Scene(paths.gain, paths.theta_rad[..., 0], paths.phi_rad[..., 0], paths.delay_s[..., 0])


def write_export(folder, recording=None, every=1):
    """As HFSS's fields at 1 W, with only every so many angles."""
    recording = recording or np.load(RECORDING)
    folder.mkdir(exist_ok=True)
    fields = (
        recording["fields"]
        .reshape(len(recording["fields"]), 360 // STEP_DEG + 1, -1, 2)
        .swapaxes(1, 2)[:, ::every, ::every]
    )
    header = f"0 180 {fields.shape[1]}\n-180 180 {fields.shape[2]}\nFrequencies 1\nFrequency {GHZ}e9"
    for port, field in enumerate(fields * (376.73 / (2 * np.pi)) ** 0.5, 1):
        np.savetxt(
            folder / f"port{port}.ffd",
            field.reshape(-1, 2).astype(complex).view(float),
            "%.5e",
            header=header,
            comments="",
        )
    lines = ["# GHz S RI R 50"]
    for ghz, matrix in zip(LISTED_GHZ, recording["scattering"], strict=True):
        lines += [f"{ghz} " + "\n".join(" ".join(f"{value:.6e}" for value in row) for row in matrix.copy().view(float))]
    (folder / f"array.s{len(fields)}p").write_text("\n".join(lines))
    return folder


def overrides(folder):
    given = {"path": folder, "ports": PORTS, **OPTIONS}
    words = [f"library.{key}={value}".replace(" ", "").replace("'", "") for key, value in given.items()]
    return ["library=multiport", *words, "rf_chains=4", f"array.frequency_ghz={GHZ}"]

"""DeepMIMO v4 scenario folders, read without the DeepMIMO package."""

import re
from pathlib import Path

import numpy as np
from natsort import natsorted

from trihybrid_torch.channel.scenes.receivers import local_angles, receivers_scene
from trihybrid_torch.channel.scenes.scene import Scene
from trihybrid_torch.files.arrays import Array, numbers, read_arrays
from trihybrid_torch.files.limits import naming
from trihybrid_torch.files.text import read_json
from trihybrid_torch.helpers.errors import InputError, require, warn

_POWER_FILE = re.compile(r"power_t(\d+)_tx(\d+)_r(\d+)\.(npz|mat)")


def load_deepmimo(
    path: str | Path,
    *,
    tx_set: int | None = None,
    tx: int | None = None,
    rx_set: int | None = None,
    azimuth_deg: float = 0.0,
    tilt_deg: float = 0.0,
) -> Scene:
    """Read one transmitter's paths from a DeepMIMO v4 scenario.

    Args:
        path: the scenario's folder.
        tx_set: the transmitter set, as in the file names.
        tx: the transmitter within its set.
        rx_set: the receiver set. Where these three leave a choice, the first is taken, with a warning.
        azimuth_deg: where the array faces, from the scenario's +x towards +y.
        tilt_deg: how far it leans down.

    Returns:
        A ``Scene`` with one receiver in each drop. ``Scene.grouped`` makes drops of several.

    Example:
        >>> import trihybrid_torch as th
        >>> scene = th.load_deepmimo("my_scenario/", azimuth_deg=90).grouped(users=2)  # doctest: +SKIP
    """
    folder = Path(path).expanduser()
    with naming(folder):
        power_file = _choose(folder, (tx_set, tx, rx_set))
    power_dbw, phase_deg, azimuth, zenith = (_matrix(power_file, key) for key in ("power", "phase", "aod_az", "aod_el"))
    tracer, carrier_hz = _tracer(folder)
    delay_s = _matrix(power_file, "delay") if "sionna" in tracer or _file(power_file, "delay").exists() else None
    arrival = [_matrix(power_file, key) for key in ("aoa_el", "aoa_az") if _file(power_file, key).exists()]
    with naming(folder), np.errstate(all="ignore"):
        shapes = {a.shape for a in (power_dbw, phase_deg, azimuth, zenith, delay_s, *arrival) if a is not None}
        require(len(shapes) == 1, f"power, phase, the angles and delay differ in shape: {sorted(shapes)}")
        live = ~np.isnan(power_dbw)
        require(
            np.isfinite([a[live] for a in (phase_deg, azimuth, zenith)]).all(),
            "a path has a power but no phase or angle",
        )
        require(
            ((zenith[live] > -0.1) & (zenith[live] < 180.1)).all(), "aod_el must be from the zenith, 0 to 180 degrees"
        )
        if "matlab" in tracer:
            phase_deg = -phase_deg
            warn(f"{folder}: MATLAB's phases grow with the delay and ours fall, so they are conjugated")
        if "sionna" in tracer and carrier_hz and delay_s is not None:
            require(np.isfinite(delay_s[live]).all(), "a path has a power but no delay")
            phase_deg = phase_deg - 360 * carrier_hz * delay_s
            warn(f"{folder}: Sionna's phases lack the carrier's, so the delays add it, at {carrier_hz / 1e9:g} GHz")
        gain = np.where(live, 10 ** (power_dbw / 20) * np.exp(1j * np.deg2rad(phase_deg)), 0)
        angles = local_angles(np.deg2rad(zenith), np.deg2rad(azimuth), np.deg2rad([azimuth_deg, tilt_deg, 0]))
        arrival_rad = np.deg2rad(np.stack(arrival, -1)) if len(arrival) == 2 else None
        return receivers_scene(gain, *angles, delay_s, arrival_rad, frequency_ghz=carrier_hz and carrier_hz / 1e9)


def _tracer(folder: Path) -> tuple[str, float | None]:
    """The ray tracer's name in lower case, and the carrier in Hz. DeepMIMO keeps each tracer's own phase convention."""
    # One scene of a dynamic scenario may leave its parameters to the folder above.
    file = next(
        (file for file in (folder / "params.json", folder.resolve().parent / "params.json") if file.exists()), None
    )
    if file is None:
        warn(f"{folder}: without params.json, the phases are taken to include the carrier's, which Sionna's do not")
        return "", None
    with naming(file):
        try:
            tracer = read_json(file).get("rt_params", {})
            name = str(tracer.get("raytracer_name"))
            if "aerial" in name.lower():
                warn(f"{folder}: DeepMIMO may store {name}'s angles from the horizon; they are read from the zenith")
            if "sionna" not in name.lower() and not tracer.get("frequency"):
                return name.lower(), None
            carrier_hz = float(tracer["frequency"])
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError("it lacks rt_params with a raytracer_name and a frequency") from None
        require(1e6 <= carrier_hz < 1e15, f"its frequency is {carrier_hz:g}, which is no carrier in Hz")
    return name.lower(), carrier_hz


def _choose(folder: Path, wanted: tuple[int | None, ...]) -> Path:
    require(folder.is_dir(), "no such folder")
    matches = (_POWER_FILE.fullmatch(file.name) for file in sorted(folder.iterdir()))
    files = {tuple(map(int, match.groups()[:3])): folder / match[0] for match in matches if match}
    if not files and (scenes := natsorted({file.parent.name for file in folder.glob("*/power_t*")})):
        listed = ", ".join(scenes if len(scenes) <= 12 else [*scenes[:10], "...", scenes[-1]])
        raise InputError(f"it has a folder for each scene; point scene.path at one of {listed}")
    require(files, "it has no file like power_t000_tx000_r000.npz, so it is no DeepMIMO v4 scenario")
    fitting = [link for link in files if all(want in (None, have) for want, have in zip(wanted, link, strict=True))]
    listed = ", ".join(map(str, list(files)[:12]))
    require(fitting, f"no link has (tx_set, tx, rx_set) = {wanted}; there are {listed}")
    # Links that end at a set of transmitters run between base stations, which is seldom what is wanted.
    to_users = [link for link in fitting if link[2] not in {other[0] for other in files}] or fitting
    if len(to_users) > 1:
        warn(f"{folder}: using (scene.tx_set, scene.tx, scene.rx_set) = {to_users[0]} of {listed}")
    return files[to_users[0]]


def _file(power_file: Path, key: str) -> Path:
    return power_file.with_name(key + power_file.name.removeprefix("power"))


def _matrix(power_file: Path, key: str) -> Array:
    file = _file(power_file, key)
    with naming(file):
        matrix = numbers(read_arrays(file, [key]), key)
        shaped = matrix.ndim == 2 and matrix.size
        require(shaped, f"'{key}' has shape {list(matrix.shape)}, not [receivers, paths] for single antennas")
    return matrix.astype(float)

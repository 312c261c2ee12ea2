"""Find the array's best down-tilt by gradient ascent through the channel and the WMMSE solver."""

import torch

import trihybrid_torch as th


def tilted(paths: th.Paths, array: th.PlanarArray, tilt_rad: torch.Tensor) -> th.Paths:
    """The same rays, as an array that leans forward by ``tilt_rad`` sees them."""
    x, y, z = th.unit_vector(paths.theta_rad[..., 0], paths.phi_rad[..., 0]).unbind(-1)
    cos, sin = tilt_rad.cos(), tilt_rad.sin()
    theta, phi = th.angles_of(torch.stack([cos * x - sin * z, y, sin * x + cos * z], -1))
    return th.Paths.far_field(paths.gain[..., 0], theta, phi, array)  # the first antenna is the phase reference


array, library = th.PlanarArray((3, 3)), th.parasitic_library()
antenna = library.subset([library.index("111_101")])
mast = th.PathSampler(array, station_height_m=40, distance_m=(10, 80))
paths = mast(64).normalised(power_dbm=0)
solver = th.WMMSE(iterations=20, backward="truncated")

tilt_rad = torch.zeros((), dtype=torch.float64, requires_grad=True)
optimiser = torch.optim.Adam([tilt_rad], lr=0.05, betas=(0.6, 0.9), maximize=True)
for step in range(41):
    rate = solver(th.Link(tilted(paths, array, tilt_rad), antenna)).rate.mean()
    if step % 10 == 0:
        print(f"tilt {tilt_rad.rad2deg().item():5.1f} degrees: {rate.item():.3f} bit/s/Hz")
    optimiser.zero_grad()
    rate.backward()
    optimiser.step()

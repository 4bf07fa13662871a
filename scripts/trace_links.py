"""Ray-trace uplinks with Sionna RT into a links file. The defaults remake the Etoile links that we ship.

Run it in a venv of its own: pip install sionna-rt==2.2.0. On a CPU it needs LLVM 19 or newer, named
by DRJIT_LIBLLVM_PATH; with LLVM 14 or 15, Dr.Jit aborts.
"""

import argparse
from collections.abc import Iterator
from itertools import islice
from typing import Any

import mitsuba
import numpy as np

mitsuba.set_variant("llvm_ad_mono_polarized")
from sionna import rt  # noqa: E402 (the variant must be chosen first)

CARRIER_HZ = 28e9
USER_HEIGHT_M = 1.5
USERS_AT_ONCE = 25
PER_PATH = ("gain", "delay_s", "cos_aoa", "cos_aod")


def trace(scene_name: str, base_m: np.ndarray, reach_m: float, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """Links without end, of users dropped at random in a square around the base station."""
    scene = rt.load_scene(getattr(rt.scene, scene_name))
    scene.frequency = CARRIER_HZ
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    # One source and many sinks is the cheap direction; reciprocity turns it into the uplink.
    scene.add(rt.Transmitter("base", position=base_m.tolist()))
    users = [rt.Receiver(f"user{index}", position=[0, 0, USER_HEIGHT_M]) for index in range(USERS_AT_ONCE)]
    for user in users:
        scene.add(user)
    while True:
        spots_m = [[*xy, USER_HEIGHT_M] for xy in (base_m[:2] + reach_m * rng.uniform(-1, 1, (len(users), 2))).tolist()]
        for user, spot_m in zip(users, spots_m, strict=True):
            user.position = spot_m
        rays = rt.PathSolver()(scene, max_depth=5, samples_per_src=400_000, refraction=False, synthetic_array=True)
        angles = (rays.theta_t, rays.phi_t, rays.theta_r, rays.phi_r)
        columns = (*rays.cir(normalize_delays=False, out_type="numpy"), *(angle.numpy() for angle in angles))
        for spot_m, *ray in zip(spots_m, *(column.reshape(len(users), -1) for column in columns), strict=True):
            strength = np.abs(ray[0]) * (ray[1] >= 0)
            if strength.any():
                order = np.argsort(-strength)[: np.count_nonzero(strength)]
                yield link_of(spot_m, rng.uniform(0, 2 * np.pi), *(column[order] for column in ray))


def link_of(spot_m: list[float], heading_rad: float, *rays: np.ndarray) -> dict[str, Any]:
    """The base array's elements run toward -y, and a user's opposite to its heading."""
    gain, delay_s, base_zenith, base_azimuth, user_zenith, user_azimuth = rays
    return {
        "gain": gain.astype(np.complex64),
        "delay_s": delay_s.astype(float),
        "cos_aoa": (np.sin(base_zenith) * np.sin(base_azimuth)).astype(float),
        "cos_aod": (np.sin(user_zenith) * np.cos(user_azimuth - heading_rad)).astype(float),
        "user_position_m": spot_m,
        "user_heading_rad": heading_rad,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", metavar="OUT.npz")
    parser.add_argument("--scene", default="etoile", help="one of sionna.rt.scene's")
    parser.add_argument("--base-m", type=float, nargs=3, default=[-60, 40, 25], metavar=("X", "Y", "Z"))
    parser.add_argument("--reach-m", type=float, default=110, help="half the side of the users' square")
    parser.add_argument("--links", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    base_m = np.array(arguments.base_m, float)
    links = list(
        islice(
            trace(arguments.scene, base_m, arguments.reach_m, np.random.default_rng(arguments.seed)), arguments.links
        )
    )
    arrays = {key: (np.concatenate if key in PER_PATH else np.array)([link[key] for link in links]) for key in links[0]}
    first_path = np.cumsum([0, *(len(link["gain"]) for link in links)])
    np.savez_compressed(
        arguments.out, format_version=1, first_path=first_path, base_position_m=base_m, carrier_hz=CARRIER_HZ, **arrays
    )
    print(f"{arguments.out}: {len(links)} links, {first_path[-1]} paths")


if __name__ == "__main__":
    main()

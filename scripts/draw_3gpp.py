"""Draw uplinks of the scenario that benchmarks/leaderboard.py scores. It needs `pip install sionna-no-rt~=2.2`.

3GPP TR 38.901 urban micro at 2.6 GHz, a 4 x 4 panel, and users of one antenna at 3 km/h.
"""

import argparse

import numpy as np
from sionna.phy import channel, config

CARRIER_HZ, SPEED_M_S = 2.6e9, 3 / 3.6
SLOT_S = 1e-3
USERS_A_DROP = 4
MOST_TAPS = 25
LIGHT_M_S = 299_792_458


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", help="a .npz file")
    parser.add_argument("--drops", type=int, default=32, help=f"of {USERS_A_DROP} links each")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    config.seed = given.seed
    panel = channel.tr38901.AntennaArray(4, 4, "single", "V", "38.901", CARRIER_HZ)
    handset = channel.tr38901.Antenna("single", "V", "omni", CARRIER_HZ)
    cell = channel.tr38901.UMi(
        CARRIER_HZ, "low", handset, panel, "uplink", enable_pathloss=False, enable_shadow_fading=False
    )
    # At walking speed a tap moves along a straight line for a whole slot, to within -70 dB: its two ends will do.
    gain = np.zeros((given.drops, USERS_A_DROP, 2, len(panel.ant_pos), MOST_TAPS), np.complex64)
    delay_s = np.zeros((given.drops, USERS_A_DROP, MOST_TAPS))
    for drop in range(given.drops):
        cell.set_topology(
            *channel.gen_single_sector_topology(
                1, USERS_A_DROP, "umi", min_ut_velocity=SPEED_M_S, max_ut_velocity=SPEED_M_S
            )
        )
        taps, delays = cell(2, 1 / SLOT_S)
        n_taps = delays.shape[-1]
        gain[drop, ..., :n_taps] = np.einsum("aukt->utak", taps.numpy()[0, 0, :, :, 0])
        delay_s[drop, :, :n_taps] = delays.numpy()[0, 0]
    np.savez_compressed(
        given.out,
        format_version=1,
        gain=np.concatenate(gain),
        delay_s=np.concatenate(delay_s),
        slot_s=SLOT_S,
        positions=panel.ant_pos.numpy() * CARRIER_HZ / LIGHT_M_S,
    )


if __name__ == "__main__":
    main()

"""What a method says of one frame, apart from its paths."""

import numpy as np

STATUSES = ("ok", "no_paths", "diffuse", "non_finite", "error")
OK, NO_PATHS, DIFFUSE, NON_FINITE, ERROR = range(len(STATUSES))

LARGEST_ENERGY = 1e72
"""A frame beyond it counts as infinite: its estimate might overflow single precision."""

OUTCOME = np.dtype(
    [
        ("n_paths", np.int64),
        ("status", np.int64),
        ("faults", np.int64),  # see model.faults.BITS
        ("noise_var", np.float64),
        ("channel_power", np.float64),
        ("snr_db", np.float64),
        ("multiplications", np.float64),
    ],
    align=True,
)

GOOD, NOISY, BAD, VOID, IGNORED = range(5)
"""A sensor's state. From BAD on it is left out: a BAD one for as long as it disagrees with the rest,
a VOID one for the whole frame."""

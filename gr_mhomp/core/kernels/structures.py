"""What the kernels read and write. `core.plan` fills the tables and sizes the workspace.

Tables with an entry for each axis are padded to the longest. In shapes, D counts the searched
axes, K the paths, L the snapshots and M the nodes of the line.
"""

from dataclasses import dataclass

import numpy as np

from gr_mhomp.core.checks import Array
from gr_mhomp.core.kernels.bundle import Bundle

RESPONSE_TERMS = 8
RESPONSE_POINTS_PER_NODE = 4
TAPS_BEFORE = 7
"""A correlation between nodes m and m + 1 is interpolated from nodes m - 7 to m + 8."""
NEIGHBOURS = 5
"""The nodes along an axis from which a descent scores the meta-atoms below the middle one."""
CLUTTER_CELLS = 4
"""How far to either side of a peak its surroundings reach along the line."""
LARGEST_ENERGY = 1e72
"""A frame beyond it counts as infinite: its estimate might overflow single precision."""

PEAK, SPLIT = range(2)
"""The two tests that admit a path: see `admission` and `splitting`."""
OK, NO_PATHS, DIFFUSE, NON_FINITE, ERROR = range(5)

AXIS = np.dtype(
    [
        ("size", np.int64),
        ("n_nodes", np.int64),
        ("first_node", np.float64),
        ("by_fft", np.bool_),  # the nodes span one period
        ("wraps", np.bool_),  # so does the window
        ("low", np.float64),
        ("high", np.float64),
        ("cell", np.float64),  # the resolution
        ("period", np.float64),  # around the middle node; off a lattice, near-aliases lie beyond
        ("mean_rate", np.float64),  # mean and variance of 2π · position
        ("curvature", np.float64),
        ("branching", np.int64),
        ("levels", np.int64),  # to descend below the start level
    ],
    align=True,
)

OUTCOME = np.dtype(
    [
        ("n_paths", np.int64),
        ("status", np.int64),
        ("noise_var", np.float64),
        ("channel_power", np.float64),
        ("snr_db", np.float64),
        ("multiplications", np.float64),
    ],
    align=True,
)

SETTINGS = np.dtype(
    [
        ("n_snapshots", np.int64),
        ("n_samples", np.int64),
        ("samples_per_path", np.float64),  # degrees of freedom that a path takes from the noise
        ("capacity", np.int64),
        ("fixed_count", np.bool_),
        ("noise_var", np.float64),  # zero if it is to be estimated
        ("weakest_noise", np.float64),
        ("precision", np.float64),  # of an energy computed from interpolated correlations
        ("trim_level", np.float64),  # see noise.floor_level
        ("trim_bias", np.float64),
        ("floor_margin", np.float64),
        ("excess_level", np.float64),  # a delay profile this far over the noise is no noise
        ("support_level", np.float64),  # and this far, probably none
        ("leakage", np.float64),  # of a tapered profile's peak into far delays
        ("clutter_level", np.float64),  # what scattering alone reaches, over its mean within CLUTTER_CELLS
    ],
    align=True,
)


@dataclass(frozen=True, eq=False)
class Axes(Bundle):
    info: Array  # (D,) AXIS
    positions: Array  # (D, size) in cycles a node, about the aperture's middle
    response: Array  # (D, points, RESPONSE_TERMS) Taylor series of an atom's response


@dataclass(frozen=True, eq=False)
class Transform(Bundle):
    line_atoms: Array  # planes (size, LANES or M): conjugate atoms of the first nodes, or of all
    line_order: Array  # (size,) the line's sensors, by FFT slot
    slot_ends: Array  # (M / LANES,) where each slot's sensors end in line_order
    outer_slots: Array  # (D, size) each sensor's FFT slot
    outer_atoms: Array  # (D, nodes, size) conjugate atoms; with an FFT, the weights that join its parts
    twiddles: Array  # exp(j2π i / len)


@dataclass(frozen=True, eq=False)
class Tables(Bundle):
    taps: Array  # planes (terms, LANES): interpolation weights as polynomials in the offset
    line_response: Array  # planes (1, 2 M + 2 LANES): the response at whole offsets
    descent: Array  # (D, tree nodes, NEIGHBOURS) meta-atoms as mixtures of neighbouring nodes
    searched: Array  # (M,) whether a node of the line is in the window
    beam_nodes: Array  # (beams, D) each beam's node on every outer axis
    row_sensors: Array  # (rows of one snapshot, D) each row's sensor on every outer axis
    thresholds: Array  # (PEAK or SPLIT, K + 1): see `core.stopping`
    taper: Array  # (size,) over the line's sensors, of unit mean square


@dataclass(frozen=True, eq=False)
class Plan(Bundle):
    settings: Array  # (1,) SETTINGS
    axes: Axes
    transform: Transform
    tables: Tables


@dataclass(frozen=True, eq=False)
class Spectra(Bundle):
    """The frame's correlations with the start level."""

    by_row: Array  # planes (rows, M + LANES): along the line only, the first nodes repeated at the end
    by_beam: Array  # planes (L · beams, M + LANES): along every axis
    peak: Array  # planes (1, M): the residual's best beam, as power + j · index
    profile: Array  # planes (1, M): the residual's mean power, in the real part


@dataclass(frozen=True, eq=False)
class Scratch(Bundle):
    samples: Array  # one row of the frame
    row: Array  # planes (1, columns)
    fft: Array  # planes (slots, LANES)
    tiles: Array  # planes (2 · rows or beams, LANES): two halves, written in turn
    steering: Array  # (2, size) a conjugate atom and its derivative
    weights: Array  # (atoms,) of a sum of atoms
    picks: Array  # (atoms,) which atoms those are
    atoms: Array  # planes (atoms, size): along the line
    factors: Array  # (K, D, size) along the outer axes
    response: Array  # (D, 3) response and two derivatives on each axis
    direction: Array  # (D,)
    across: Array  # (K, L)
    neighbours: Array  # (NEIGHBOURS, L)
    candidates: Array  # nodes of the line
    tally: Array  # (1,) complex multiplications spent on correlations


@dataclass(frozen=True, eq=False)
class PathSet(Bundle):
    position: Array  # (K, D)
    gain: Array  # (K, L)
    probe: Array  # (K, 1 + D, L) the frame's correlation with the atom, and its derivatives
    overlap: Array  # (K, K, 1 + D) the same, with each other atom in place of the frame
    worth: Array  # (K,) energy lost if the path were dropped
    line_footprint: Array  # planes (K, M): the atom's correlation with each node
    outer_footprint: Array  # (K, D, nodes)


@dataclass(frozen=True, eq=False)
class Solver(Bundle):
    """For one cluster of m paths."""

    cluster_of: Array  # (K,)
    members: Array  # (m,)
    gram: Array  # (m, m), then its Cholesky factor
    vector: Array  # (m,)
    coupling: Array  # (m D, m) derivative atoms in the basis of the orthonormalised atoms
    hessian: Array  # (m D, m D)
    factor: Array  # (m D, m D)
    gradient: Array  # (m D,)
    step: Array  # (m D,)
    saved_position: Array  # (m, D)


@dataclass(frozen=True, eq=False)
class Diffuse(Bundle):
    """For Q atoms on a fixed grid along the line."""

    residual: Array  # (rows, size)
    remainder: Array  # (rows, size)
    power: Array  # (grid,) the prior
    support: Array  # (Q,) grid points in use
    gram: Array  # (Q, Q)
    vector: Array  # (Q,)


@dataclass(frozen=True, eq=False)
class Workspace(Bundle):
    spectra: Spectra
    scratch: Scratch
    paths: PathSet
    solver: Solver
    diffuse: Diffuse

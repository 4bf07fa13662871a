"""A few frames in a hundred make nearly all false paths, so only many frames show their rate."""

import numpy as np
import pytest

from gr_mhomp import Estimator, Geometry
from gr_mhomp.sim.channels import channel_model, draw_sample
from gr_mhomp.sim.faults import Radio
from gr_mhomp.sweep.trials import match_paths


@pytest.mark.parametrize(
    ("shape", "fault", "most"),
    [
        ((4, 2, 64), "chain_errors", 0.18),
        ((4, 2, 64), "roll_off", 0.18),
        ((16, 4, 256), "chain_errors", 0.03),
        ((16, 4, 256), "roll_off", 0.1),
    ],
)
def test_a_frame_through_faulty_gains_seldom_has_a_false_path(rng, shape, fault, most):
    geometry, model = Geometry.uniform(*shape, 1.44e6), channel_model("random")
    estimator, false = Estimator(geometry), []
    for index in range(1500):
        sample = draw_sample(model, geometry, 7, index, Radio.draw((fault,), geometry, rng))
        found = estimator.estimate(sample.noisy(20)).paths
        false.append(len(found) - len(match_paths(geometry, sample.paths, found)))
    assert np.mean(false) < most

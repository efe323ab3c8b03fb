"""Public sets on an even grid."""

import numpy as np
import pytest

from socft.logs.public import resampled
from socft.logs.run import Run


def test_resampling_fills_a_slow_log_but_invents_no_row_in_a_gap():
    time_s = np.array([0.0, 60, 120, 1320, 1380])
    soc = np.array([1, 0.99, 0.98, 0.7, 0.69])
    run = Run("", time_s, 3 + soc, np.full(5, -0.6), np.full(5, 25.0), 1.0, soc=soc)
    even = resampled(run, 30.0)
    assert even.time_s.tolist() == [0, 30, 60, 90, 120, 1320, 1350]
    assert even.soc == pytest.approx([1, 0.995, 0.99, 0.985, 0.98, 0.7, 0.695])
    assert even.charged_Ah()[-1] == pytest.approx(-0.6 * 150 / 3600)

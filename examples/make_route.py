"""Writes route.csv: half an hour of generated town and open-road driving over rolling hills."""

from pathlib import Path

import numpy as np
import polars as pl

from socft.physics.loads.routes import generate_route

HILLS = 4
STEEPEST_PERCENT = 3.0

route = generate_route("mixed", 1800, seed=3)
# Whole hills, so that the route ends at the height where it began.
grade_percent = STEEPEST_PERCENT * np.sin(2 * np.pi * HILLS * route.distance_m / route.distance_m[-1])
columns = {
    "time_s": route.time_s.astype(int),
    "speed_km_h": 3.6 * route.speed_m_s,
    "grade_percent": grade_percent,
}
pl.DataFrame(columns).write_csv(Path(__file__).with_name("route.csv"), float_precision=2)

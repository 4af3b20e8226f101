import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymap3d import vincenty

import trackkit as tk
from trackkit._geodesy.plane import Plane


def geodesic(latitude, longitude, azimuth, step, count):
    points = [vincenty.vreckon(latitude, longitude, k * step, azimuth) for k in range(count)]
    return np.array([(lat, (lon + 180) % 360 - 180) for lat, lon in points], dtype=float)


@pytest.mark.parametrize(
    ("start", "step"),
    [
        ((10, 179.9, 80), 250),
        ((89.5, 20, 0.001), 250),
        ((-89.9, 0, 170), 50),
        ((51, 0, 320), 10_000),
    ],
    ids=["antimeridian", "over the pole", "past the pole", "10,000 km"],
)
def test_a_geodesic_is_tracked_with_the_right_speed_and_course(start, step):
    points, plane = geodesic(*start, step, 1000), Plane()
    model = tk.constant_velocity(2, q=1e-3, sigma=2)
    result = tk.track(plane.unroll(points), np.arange(1000) * step / 250, model=model)
    ground = plane.restore(result.position, result.velocity)
    assert not result.detections
    assert_allclose(ground.speed[1:], 250, rtol=1e-4)
    assert_allclose(ground.latitude, points[:, 0], atol=1e-5)
    for k in range(5, 999, 50):
        course = vincenty.vdist(*points[k], *points[k + 1])[1]
        assert abs((ground.course[k] - course + 180) % 360 - 180) < 0.05


@given(st.lists(st.tuples(st.floats(-89, 89), st.floats(-80, 80)), min_size=1, max_size=20))
def test_any_fixes_come_back_from_the_plane(points):
    plane = Plane()
    xy = plane.unroll(np.array(points))
    ground = plane.restore(xy, np.zeros_like(xy))
    assert_allclose(np.c_[ground.latitude, ground.longitude], points, atol=1e-6)


def test_a_wild_fix_does_not_move_the_others():
    points = geodesic(50, -1, 45, 200, 600)
    expected = Plane().unroll(points)
    points[200] = 50, 54.8
    assert_allclose(np.delete(Plane().unroll(points) - expected, 200, axis=0), 0, atol=1e-6)


def test_a_stream_gets_the_same_plane_as_a_record():
    points, plane = geodesic(50, -1, 45, 5000, 60), Plane()
    assert_allclose([plane.unroll(point[None])[0] for point in points], Plane().unroll(points))

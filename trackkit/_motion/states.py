"""The parts of a state that has a position and a velocity on each axis in turn, for kernels."""

from trackkit._base.types import Matrix, Size
from trackkit.kernels import ONE, inline
from trackkit.kernels._algebra import selection


@inline
def position_and_velocity(n: Size, m: Size) -> tuple[Matrix, Matrix]:
    """The maps to each from `n` states, for `m` axes."""
    return selection(m, n, (), (0, 0)), selection(m, n, ONE, (0, 0))

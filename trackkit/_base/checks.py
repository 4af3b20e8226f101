"""Checks of users' arguments. Past them, arrays are float64 and have known shapes."""

import math
import numbers

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike


def shape_text(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape)) if len(shape) > 1 else f"shape {shape}"


def floats(value: ArrayLike, name: str) -> Array:
    """A fresh C-ordered float64 array, with NaN for what is masked or null."""
    if type(value) is np.ndarray and value.dtype == float:
        return value.copy()
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        elif hasattr(value, "isna"):  # pandas, whose own missing value is not a float
            value = value.to_numpy(dtype=float, na_value=np.nan)
        elif hasattr(value, "to_numpy"):
            value = value.to_numpy()
        if np.iscomplexobj(value):
            raise TypeError("these are complex")
        return np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise TrackkitError(f"{name} must be an array of real numbers: {error}") from None


def finite(value: ArrayLike, name: str) -> Array:
    array = floats(value, name)
    if not np.isfinite(array).all():
        raise TrackkitError(f"{name} must be finite, but holds NaN or infinity")
    return array


def vector(value: ArrayLike, name: str, length: int) -> Array:
    """A flat vector; a column is accepted too."""
    array = finite(value, name)
    if array.size != length or array.size != max(array.shape, default=1):
        raise TrackkitError(f"{name} must hold {length} values, got {shape_text(array.shape)}")
    return array.reshape(length)


def covariance(value: ArrayLike, name: str, n: int, reason: str) -> Array:
    """An n×n covariance or a stack of them, also from one variance or from a diagonal."""
    C = finite(value, name)
    if C.ndim == 0 or C.shape == (n,):
        C = np.eye(n) * C
    if C.ndim not in (2, 3) or C.shape[-2:] != (n, n):
        hint = f"; per sample it is Nx{n}x{n}" if C.ndim != 2 else ""
        raise TrackkitError(f"{name} must be {n}x{n} {reason}, got {shape_text(C.shape)}{hint}")
    variances = np.diagonal(C, axis1=-2, axis2=-1)
    if (variances < 0).any():
        raise TrackkitError(f"{name} must be a covariance, but has a negative variance")
    if np.count_nonzero(C) == np.count_nonzero(variances):
        return C
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = C / scale[..., None] / scale[..., None, :]
    if np.abs(correlation - correlation.mT).max() > 1e-6:
        raise TrackkitError(f"{name} must be a covariance, but is not symmetric")
    if np.linalg.eigvalsh(correlation).min() < -1e-6:
        raise TrackkitError(f"{name} must be a covariance, but is not positive semidefinite")
    return np.ascontiguousarray((C + C.mT) / 2)


def positive(value: object, name: str, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    number = float(value) if isinstance(value, numbers.Real) else math.nan
    if not (0 < number < math.inf or (or_zero and number == 0)):
        rule = "zero or a positive number" if or_zero else "a positive number"
        raise TrackkitError(f"{name} must be {rule}, got {value!r}")
    return number


def whole(value: object, name: str, least: int = 1) -> int:
    """An integer of at least `least`."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise TrackkitError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def per_axis(value: ArrayLike, name: str, axes: int) -> Array:
    """One scale for each axis."""
    array = finite(value, name)
    if array.shape not in ((), (1,), (axes,)) or (array < 0).any():
        raise TrackkitError(
            f"{name} must be one number or one for each of the {axes} axes, and not negative; "
            f"got {value!r}"
        )
    return np.broadcast_to(array, axes).copy()

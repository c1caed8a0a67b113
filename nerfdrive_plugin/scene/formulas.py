"""The layout of a Gaussian, and formulas in plain arithmetic, which run on tensors and inside kernels alike."""

from typing import Any

import numpy as np

MEAN = 0
LOG_SCALE = 3
QUATERNION = 6
OPACITY = 10
COLOUR = 11
"""Where each part starts in a row. Opacity is a logit; colour is RGB for each spherical harmonic in turn."""
NEAR = 0.2
"""Metres. Nothing nearer is drawn."""
BLUR = 0.3
"""gsplat's convention: the variance added on screen, in square pixels."""
MIN_ALPHA = 1 / 255
"""A splat that would not change an 8-bit value is skipped."""
MAX_ALPHA = 0.999
"""As in gsplat, no splat is wholly opaque."""
MIP_BLUR = 0.15
"""The variance that antialiasing adds instead, in square pixels."""
MIN_VARIANCE = 0.002
"""In square pixels. It keeps a splat that is seen edge-on from having no area."""
READOUT_ROUNDS = 2
"""Where a Gaussian shows depends on when its row is read out, and that on where it shows."""
BETAS = (0.9, 0.99)
"""Adam's, counted in the steps at which a Gaussian shows."""
_STEPS = np.arange(1.0, 1000.0)
ADAM_CORRECTIONS = (np.sqrt(1 - BETAS[1] ** _STEPS) / (1 - BETAS[0] ** _STEPS)).astype(np.float32)
RUN = 256
"""Rows that lie together in the table and in the world, and can be culled at once."""
CUT_OFF = 2.0
"""Deviations beyond which a LiDAR's ray passes a Gaussian by."""
CONSTANT_HARMONIC = 0.28209479177387814


def row_width(sh_degree: int) -> int:
    """Never under 16, which the CPU's optimiser handles at once."""
    return max(16, COLOUR + 3 * (sh_degree + 1) ** 2)


def harmonics_in(width: int) -> int:
    return (width - COLOUR) // 3


def harmonics(x: Any, y: Any, z: Any) -> tuple[Any, ...]:
    """The 16 real spherical harmonics to degree 3 of a unit direction, in the order and signs of 3DGS."""
    xx = x * x
    yy = y * y
    zz = z * z
    return (
        0.0 * x + CONSTANT_HARMONIC,
        -0.4886025119029199 * y,
        0.4886025119029199 * z,
        -0.4886025119029199 * x,
        1.0925484305920792 * x * y,
        -1.0925484305920792 * y * z,
        0.31539156525252005 * (3.0 * zz - 1.0),
        -1.0925484305920792 * x * z,
        0.5462742152960396 * (xx - yy),
        -0.5900435899266435 * y * (3.0 * xx - yy),
        2.890611442640554 * x * y * z,
        -0.4570457994644658 * y * (5.0 * zz - 1.0),
        0.3731763325901154 * z * (5.0 * zz - 3.0),
        -0.4570457994644658 * x * (5.0 * zz - 1.0),
        1.445305721320277 * z * (xx - yy),
        -0.5900435899266435 * x * (xx - 3.0 * yy),
    )


def rotation_rows(w: Any, x: Any, y: Any, z: Any) -> tuple[tuple[Any, Any, Any], ...]:
    """The rotation of a unit quaternion."""
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        (2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
        (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


def cubic(c: Any, x: Any, y: Any) -> Any:
    """The polynomial of degree 3 in x and y with the ten coefficients `c`."""
    without_y = c[0] + x * (c[1] + x * (c[2] + x * c[3]))
    return without_y + y * (c[4] + x * (c[5] + x * c[6]) + y * (c[7] + x * c[8] + y * c[9]))

"""How much of a residual each column of the log can explain."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Floats
from ._statistics import Subspaces


@dataclass(frozen=True)
class Reconstruction:
    """The fall in rᵀr when one column's readings are corrected as well as can be.

    The correction is a constant offset or, if that does clearly worse, any course over the window.
    The second is charged what its extra freedom would gain from noise alone.
    """

    offsets: Subspaces
    courses: Subspaces

    @classmethod
    def of(cls, courses: Floats, offsets: Floats) -> "Reconstruction":
        """From a generator's `column_effects`."""
        # The offset of an integrator's sensor is invisible: what is left of it is estimation error.
        negligible = 1e-3 * np.linalg.norm(courses, axis=(1, 2))
        return cls(Subspaces.of(offsets[..., None], negligible), Subspaces.of(courses, negligible))

    def __call__(self, residuals: Floats) -> Floats:
        extra = self.courses.ranks - self.offsets.ranks
        charge = np.where(extra > 0, special.chdtri(extra.clip(min=1), 0.01), 0)
        return np.maximum(
            self.offsets.energies(residuals), self.courses.energies(residuals) - charge
        )

"""Seeds."""

import numpy as np

from ._typing import Seed


def make_generator(random_state: Seed) -> np.random.Generator:
    """A Generator from anything that numpy or scikit-learn accepts as a seed."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    return np.random.default_rng(random_state)

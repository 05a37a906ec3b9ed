"""A plant given by the user's own functions, evaluated for many states at once."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Floats

_STEP = 1e-6  # of a central difference, relative
_SIZES = "x0 sets the number of states, and the columns that are not inputs are the outputs."


@dataclass(frozen=True)
class Function:
    """A user's function of two vectors, and how it can be called for many at once.

    With `layout` "rows" or "columns" it takes stacked vectors that way; with "single" it is
    called in a loop. `keywords` are the parameters that it accepts.
    """

    name: str
    function: Callable[..., Any]
    shape: tuple[int, ...]
    keywords: tuple[str, ...]
    layout: str = "single"

    @classmethod
    def of(
        cls,
        name: str,
        function: Any,
        shape: tuple[int, ...],
        parameters: Mapping[str, float],
        a: Floats,
        b: Floats,
    ) -> "Function":
        """Try `function` on the rows of `a` and `b`, and find the fastest way that agrees."""
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r}.")
        single = cls(name, function, shape, _keywords(function, parameters))
        single(a, b, parameters)
        # A constant input, a parameter of zero or a limit not reached would hide a mix-up of rows.
        rng = np.random.default_rng(0)
        a, b = _scatter(a, rng), _scatter(b, rng)
        changed = {key: 1.1 * value or 0.1 for key, value in parameters.items()}
        for layout in ("rows", "columns"):
            # An error means that it is not written for stacked vectors.
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                batched = replace(single, layout=layout)
                found, expected = batched(a, b, changed), single(a, b, changed)
                rounding = 1e-12 * np.nanmedian(np.abs(expected), axis=0)
                if np.isclose(found, expected, 1e-9, rounding, equal_nan=True).all():
                    return batched
        return single

    def __call__(self, a: Floats, b: Floats, parameters: Mapping[str, float]) -> Floats:
        named = {key: parameters[key] for key in self.keywords}
        a, b = np.array(a), np.array(b)  # in case the function works in place
        if self.layout == "rows":
            return self._checked(self._evaluate(a, b, named), (len(a),))
        if self.layout == "columns":
            return self._checked(np.moveaxis(self._evaluate(a.T, b.T, named), -1, 0), (len(a),))
        results = np.empty((len(a), *self.shape))
        for i in range(len(a)):
            results[i] = self._checked(self._evaluate(a[i], b[i], named), ())
        return results

    def _evaluate(self, a: Floats, b: Floats, named: Mapping[str, float]) -> Floats:
        try:
            result = self.function(a, b, **named)
            array = np.asarray(result, dtype=np.float64)
        except OverflowError:  # Python's own floats raise where numpy's give infinity
            return np.full(self.shape, np.inf)
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self.name} failed on arguments of shapes {a.shape} and {b.shape}, with the "
                f"parameters {dict(named)}: {error}. {_SIZES}"
            ) from error
        if result is None:
            raise ValueError(f"{self.name} returned None, but must return shape {self.shape}.")
        return array

    def _checked(self, array: Floats, stack: tuple[int, ...]) -> Floats:
        wanted = stack + self.shape
        if array.shape != wanted and array.squeeze().shape != tuple(n for n in wanted if n != 1):
            raise ValueError(
                f"{self.name} returned shape {array.shape}, but must return shape {wanted}. "
                + _SIZES
            )
        return array.reshape(wanted)


def _scatter(values: Floats, rng: np.random.Generator) -> Floats:
    """Move the first rows of `values` slightly, and later ones ever further."""
    reach = np.geomspace(1e-3, 10, len(values))[:, None]
    return values + reach * np.maximum(np.abs(values), 1) * rng.standard_normal(values.shape)


def _keywords(function: Callable[..., Any], parameters: Mapping[str, float]) -> tuple[str, ...]:
    try:
        signature = inspect.signature(function).parameters
    except ValueError:  # compiled, with no signature to read
        return ()
    takes_any = any(entry.kind is entry.VAR_KEYWORD for entry in signature.values())
    return tuple(key for key in parameters if takes_any or key in signature)


@dataclass(frozen=True)
class NonlinearModel:
    """x[t+1] = f(x, u, **parameters) + v and y = h(x, u, **parameters) + e.

    `start` is a guess of the state, or a function of a row's (u, y) that gives one.
    `process_root` times its transpose is the covariance of v.
    """

    f: Function
    h: Function
    f_jacobian: Function | None
    h_jacobian: Function | None
    start: Floats | Function
    parameters: dict[str, float]
    process_root: Floats
    R: Floats

    def guess(self, u: Floats, y: Floats) -> Floats:
        """A state for each row."""
        if isinstance(self.start, Function):
            return self.start(u, y, self.parameters)
        return np.tile(self.start, (len(u), 1))

    def changed(self, name: str, amount: float) -> dict[str, float]:
        """The parameters, with one of them off by `amount`."""
        return self.parameters | {name: self.parameters[name] + amount}

    def linearise(self, x: Floats, u: Floats, faults: Sequence[str]) -> tuple[Floats, Floats]:
        """Follow the windows of inputs `u` (n, L, n_inputs) from the states `x`, without noise.

        Returns the stacked outputs, and their derivatives by the first state, by each of the
        parameters `faults`, and by each row's process noise in units of its spread.
        """
        (n, length, _), (size, noises) = u.shape, self.process_root.shape
        known = size + len(faults)
        reach = np.zeros((n, size, known + (length - 1) * noises))
        reach[:, :, :size] = np.eye(size)
        outputs, derivatives = [], []
        for row in range(length):
            y, seen = self._expand(self.h, self.h_jacobian, x, u[:, row], reach, faults)
            outputs.append(y)
            derivatives.append(seen)
            if row < length - 1:
                x, reach = self._expand(self.f, self.f_jacobian, x, u[:, row], reach, faults)
                reach[:, :, known + row * noises : known + (row + 1) * noises] = self.process_root
        return np.hstack(outputs), np.concatenate(derivatives, axis=1)

    def _expand(
        self,
        function: Function,
        jacobian: Function | None,
        x: Floats,
        u: Floats,
        reach: Floats,
        faults: Sequence[str],
    ) -> tuple[Floats, Floats]:
        """The function's value, and its derivatives given those of x, by the chain rule."""
        slopes = jacobian(x, u, self.parameters) if jacobian else self.slopes(function, x, u)
        derivatives = slopes @ reach
        for k, name in enumerate(faults, start=x.shape[1]):
            if name in function.keywords:
                step = _STEP * (abs(self.parameters[name]) or 1)
                above, below = (function(x, u, self.changed(name, by)) for by in (step, -step))
                derivatives[:, :, k] += (above - below) / (2 * step)
        return function(x, u, self.parameters), derivatives

    def slopes(self, function: Function, x: Floats, u: Floats) -> Floats:
        """The Jacobians by x, from central differences."""
        n, size = x.shape
        steps = _STEP * np.maximum(np.abs(x), 1)
        shifts = steps[:, :, None] * np.eye(size)
        points = (x[:, None] + np.concatenate([shifts, -shifts], axis=1)).reshape(-1, size)
        values = function(points, np.repeat(u, 2 * size, axis=0), self.parameters).reshape(
            n, 2, size, -1
        )
        return ((values[:, 0] - values[:, 1]) / (2 * steps[:, :, None])).transpose(0, 2, 1)

    def simulate(
        self,
        x: Floats,
        u: Floats,
        rng: np.random.Generator,
        parameters: Mapping[str, float] | None = None,
    ) -> Floats:
        """The outputs (n, L, n_outputs) of runs from the states `x`, with process noise only."""
        outputs, parameters = [], parameters or self.parameters
        with np.errstate(all="ignore"):
            for now in u.transpose(1, 0, 2):
                outputs.append(self.h(x, now, parameters))
                noise = rng.standard_normal((len(x), self.process_root.shape[1]))
                x = self.f(x, now, parameters) + noise @ self.process_root.T
        return np.stack(outputs, axis=1)

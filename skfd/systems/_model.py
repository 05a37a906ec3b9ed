"""The linear state-space model that describes a plant, its noise and its faults."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._random import make_generator
from .._typing import Floats, Seed
from ._checks import as_array, as_covariance, as_matrix, as_names, check_semidefinite, count_columns
from ._recursion import linear_recursion

_Channels = str | int | Sequence[str | int]


class StateSpaceModel:
    """A discrete-time linear plant with noise, disturbances and faults.

    ::

        x[t+1] = A x + B u + Bv v + Bd d + Bf f
        y[t]   = C x + D u +    e + Dd d + Df f

    u is the known input, v and e are white noise, d is an unknown deterministic disturbance
    that residuals must not react to, and each entry of f is a fault. Omitted matrices are zero.
    A model is immutable; `replace` and `with_faults` return new ones.

    Parameters
    ----------
    A, B, C, D : array-like
        The plant. A vector stands for a single column, or for the single row of C.
    Bv : array-like, shape (n_states, n_noises), optional
        How process noise enters. The identity if only `Q` is given.
    Q, R : array-like, optional
        Covariances of v and e. A number or a vector gives the diagonal.
    Bd, Dd : array-like, optional
        How the disturbances enter.
    Bf, Df : array-like, optional
        How the faults enter, a column each.
    dt : float, optional
        Sampling period in seconds. Logs with time stamps are checked against it.
    N : array-like, shape (n_noises, n_outputs), optional
        Covariance between v and e.
    input_offset, output_offset : array-like, optional
        The operating point: u and y above are deviations from it.
    drift : array-like, shape (n_states,), optional
        A constant added to the state equation, for an operating point that is not at rest.
    input_names, output_names, fault_names : sequence of str, optional
        Detectors match the first two to a DataFrame's columns, and use the last as labels.

    Examples
    --------
    >>> tank = StateSpaceModel(A=0.9, B=0.1, C=1, R=0.01, output_names=["level"])
    >>> tank.with_faults(sensors="level").fault_names
    ('level_offset',)
    >>> tank.simulate([1, 1, 1], noise=False).ravel()
    array([0.  , 0.1 , 0.19])
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        Bv: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        Bd: ArrayLike | None = None,
        Dd: ArrayLike | None = None,
        Bf: ArrayLike | None = None,
        Df: ArrayLike | None = None,
        dt: float | None = None,
        *,
        N: ArrayLike | None = None,
        input_offset: ArrayLike | None = None,
        output_offset: ArrayLike | None = None,
        drift: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        fault_names: Sequence[str] | None = None,
    ) -> None:
        n = len(np.atleast_1d(as_array("A", A)))
        self.A = as_matrix("A", A, n, n, "it is square")
        if C is None:
            raise ValueError("C is missing: a model needs at least one output.")
        p = count_columns((as_array("C", C).T, n)) or 1
        self.C = as_matrix("C", C, p, n, "a row per output and a column per state")

        def pair(suffix: str, what: str, into: Any, through: Any) -> tuple[Floats, Floats]:
            k = count_columns((into, n), (through, p))
            return (
                as_matrix(f"B{suffix}", into, n, k, f"a row per state and a column per {what}"),
                as_matrix(f"D{suffix}", through, p, k, f"a row per output and a column per {what}"),
            )

        self.B, self.D = pair("", "input", B, D)
        self.Bd, self.Dd = pair("d", "disturbance", Bd, Dd)
        self.Bf, self.Df = pair("f", "fault", Bf, Df)
        self.Bv, _ = pair("v", "noise", np.eye(n) if Bv is None and Q is not None else Bv, None)
        m, q = self.B.shape[1], self.Bv.shape[1]
        self.Q = as_covariance("Q", Q, q, "a row per column of Bv")
        self.R = as_covariance("R", R, p, "a row per output")
        self.N = as_matrix("N", N, q, p, "a row per column of Bv and a column per output")
        check_semidefinite("[[Q, N], [Nᵀ, R]]", self._noise)

        self.input_offset = as_matrix("input_offset", input_offset, 1, m, "one per input")[0]
        self.output_offset = as_matrix("output_offset", output_offset, 1, p, "one per output")[0]
        self.drift = as_matrix("drift", drift, 1, n, "one per state")[0]
        self.dt = None if dt is None else _check_period(dt)
        self.input_names = as_names("input_names", input_names, m, "u")
        self.output_names = as_names("output_names", output_names, p, "y")
        self.fault_names = as_names("fault_names", fault_names, self.Bf.shape[1], "fault_")
        if shared := set(self.input_names) & set(self.output_names):
            raise ValueError(f"{sorted(shared)} name both an input and an output.")
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"A model is immutable; use model.replace({name}=...).")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return (
            f"StateSpaceModel({self.n_states} states, inputs={list(self.input_names)}, "
            f"outputs={list(self.output_names)}, faults={list(self.fault_names)})"
        )

    @property
    def n_states(self) -> int:
        """Number of states."""
        return len(self.A)

    @property
    def n_inputs(self) -> int:
        """Number of known inputs."""
        return self.B.shape[1]

    @property
    def n_outputs(self) -> int:
        """Number of outputs."""
        return len(self.C)

    @property
    def _noise(self) -> Floats:
        """Covariance of (v, e)."""
        return np.block([[self.Q, self.N], [self.N.T, self.R]])

    @classmethod
    def from_continuous(
        cls,
        A: ArrayLike,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        *,
        dt: float,
        **fields: Any,
    ) -> "StateSpaceModel":
        """Sample dx/dt = A x + B u + ... every `dt` seconds, with a zero-order hold.

        `fields` are the constructor's other arguments. Noise, disturbances and faults are held
        over each period as the input is, so `Q` is the covariance of the held value.
        """
        model = cls(A, B, C, D, dt=dt, **fields)
        n = model.n_states
        step = linalg.expm(dt * np.block([[model.A, np.eye(n)], [np.zeros((n, 2 * n))]]))
        held = {k: step[:n, n:] @ getattr(model, k) for k in ("B", "Bv", "Bd", "Bf", "drift")}
        return model.replace(A=step[:n, :n], **held)

    @classmethod
    def from_system(
        cls, system: Any, *, dt: float | None = None, **fields: Any
    ) -> "StateSpaceModel":
        """Convert a linear system of scipy.signal or python-control.

        A continuous-time system needs `dt`. `fields` are the constructor's other arguments.
        """
        if hasattr(system, "input_labels"):
            import control

            if system.dt is None and control.ss(system).nstates:
                raise ValueError(
                    "The system has dt=None, so it may be in continuous or in discrete time. Build "
                    "it with dt=0 if it is continuous, and else with its sampling period."
                )
            names = {"input_names": system.input_labels, "output_names": system.output_labels}
            system, fields = control.ss(system), names | fields
        elif hasattr(system, "to_ss"):
            system = system.to_ss()
        else:
            raise TypeError(
                f"Expected a system of scipy.signal or python-control, not {type(system).__name__}."
            )
        matrices = (system.A, system.B, system.C, system.D)
        if not system.dt:
            if dt is None:
                raise ValueError("The system is in continuous time: give dt, the sampling period.")
            return cls.from_continuous(*matrices, dt=dt, **fields)
        if system.dt is not True and dt is not None and not np.isclose(dt, system.dt):
            raise ValueError(f"The system is sampled every {system.dt} s, but dt={dt}.")
        fields["dt"] = dt if system.dt is True else system.dt
        return cls(*matrices, **fields)

    def replace(self, **fields: Any) -> "StateSpaceModel":
        """Return a copy with some of the constructor's arguments changed."""
        kept = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        # What was left out, and so has no columns or only zeros, follows the shapes given now.
        for name in ("D", "Bv", "Q", "N", "Bd", "Dd", "Bf", "Df", "input_offset", "fault_names"):
            if not np.size(kept[name]) or (name == "N" and not self.N.any()):
                kept[name] = None
        return type(self)(**kept | fields)

    def with_faults(
        self, *, actuators: _Channels = (), sensors: _Channels = ()
    ) -> "StateSpaceModel":
        """Return a copy with offset faults added, each named "<signal>_offset".

        `actuators` lists inputs and `sensors` lists outputs, by name or position.
        """
        inputs = _positions(actuators, self.input_names, "input")
        outputs = _positions(sensors, self.output_names, "output")
        signals = [self.input_names[i] for i in inputs] + [self.output_names[i] for i in outputs]
        return self.replace(
            Bf=np.hstack([self.Bf, self.B[:, inputs], np.zeros((self.n_states, len(outputs)))]),
            Df=np.hstack([self.Df, self.D[:, inputs], np.eye(self.n_outputs)[:, outputs]]),
            fault_names=[*self.fault_names, *(f"{signal}_offset" for signal in signals)],
        )

    def simulate(
        self,
        inputs: ArrayLike | int,
        *,
        faults: ArrayLike | Mapping[str, ArrayLike] | None = None,
        disturbances: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        noise: bool = True,
        random_state: Seed = None,
    ) -> Floats:
        """Return the outputs, shape (n_rows, n_outputs).

        Parameters
        ----------
        inputs : array-like of shape (n_rows, n_inputs), or int
            An int is a number of rows, with the inputs held at the operating point.
        faults : array-like of shape (n_rows, n_faults), or dict, optional
            A dict maps a fault's name to its size: one number, or one per row.
        disturbances : array-like of shape (n_rows, n_disturbances), optional
        x0 : array-like of shape (n_states,), default zero
        noise : bool, default True
            Whether to add Gaussian process and measurement noise.
        random_state : int or Generator, optional
        """
        if isinstance(inputs, int | np.integer):
            inputs = np.tile(self.input_offset, (int(inputs), 1))
        rows = len(np.atleast_1d(inputs))
        if isinstance(faults, Mapping):
            sizes = np.zeros((rows, len(self.fault_names)))
            for name, size in faults.items():
                sizes[:, _positions(name, self.fault_names, "fault")[0]] = size
            faults = sizes
        why = "a row per instant and a column per signal"
        u = as_matrix("inputs", inputs, rows, self.n_inputs, why) - self.input_offset
        d = as_matrix("disturbances", disturbances, rows, self.Bd.shape[1], why)
        f = as_matrix("faults", faults, rows, self.Bf.shape[1], why)
        start = as_matrix("x0", x0, 1, self.n_states, "one per state")[0]

        drive = u @ self.B.T + d @ self.Bd.T + f @ self.Bf.T + self.drift
        outputs = u @ self.D.T + d @ self.Dd.T + f @ self.Df.T + self.output_offset
        if noise:
            v, e = np.hsplit(_draw(self._noise, rows, random_state), [len(self.Q)])
            drive, outputs = drive + v @ self.Bv.T, outputs + e
        return outputs + linear_recursion(self.A, drive, start)[:-1] @ self.C.T


def _draw(covariance: Floats, rows: int, random_state: Seed) -> Floats:
    """Gaussian rows. The symmetric root is unique, so a seed gives the same rows everywhere."""
    scale = np.sqrt(np.diag(covariance))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    return make_generator(random_state).standard_normal((rows, len(scale))) @ root * scale


def _check_period(dt: float) -> float:
    if isinstance(dt, bool) or not isinstance(dt, int | float | np.number) or not 0 < dt < np.inf:
        raise ValueError(f"dt must be a positive number of seconds, not {dt!r}.")
    return float(dt)


def _positions(chosen: _Channels, names: tuple[str, ...], what: str) -> list[int]:
    items = [chosen] if isinstance(chosen, str | int | np.integer) else list(chosen)
    for item in items:
        if item not in names and item not in range(len(names)):
            raise ValueError(f"The model has no {what} {item!r}; it has {list(names)}.")
    return [names.index(item) if isinstance(item, str) else int(item) for item in items]

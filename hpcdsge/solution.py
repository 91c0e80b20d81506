"""The interface of a solved model, which every method returns and every analysis takes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcdsge.errors import InputError, listed, unknown, warn
from hpcdsge.model.display import panel
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset, Floats, Ints
from hpcdsge.symbolic.expression import Expr

if TYPE_CHECKING:
    from hpcdsge.numerics.linear_system import LinearSystem

Sums = tuple[tuple[Expr, Expr], ...]  # each a reward u and a discount β, for W = E[u + β W(+1)]


class Solution(ABC):
    """A solved model: the decision rules y = g(s), from the states s to all the variables y.

    `solve` returns one, and so does `Store.solution`. Every analysis takes a solution by any method. Each
    method's page in the manual lists what its solution adds, such as `value` for ``"vfi"``.

    Attributes
    ----------
    model : Model
        The model that was solved.
    method : str
        The name of the method, such as ``"perturbation"``.
    options : dict
        The method's options, with the defaults filled in.
    diagnostics : dict
        Numbers and text about the solve: ``seconds``, ``workers``, the method's own counts and, for a
        global method, its accuracy (``euler_error_max`` and ``euler_error_mean``, in log10).

    Notes
    -----
    In the methods that take or return plain arrays, states are in the order of `model.states`, shocks in
    that of `model.shocks.names`, and variables in that of `model.structure.all_variables`: the model's own
    variables, followed by any auxiliary ones.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation", order=2)
    >>> solution
    <Solution of growth by perturbation, in (k_lag, z)>
    >>> solution.options["order"]
    2
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.method = ""
        self.options: dict[str, Any] = {}
        # Numbers and text about the solve, stored as attributes: seconds, workers, accuracy, warnings.
        self.diagnostics: dict[str, float | int | str] = {}

    def __repr__(self) -> str:
        return f"<Solution of {self.model.name} by {self.method}, in ({', '.join(self.model.states)})>"

    def _repr_html_(self) -> str:
        tables = {
            "options": {name: value for name, value in self.options.items() if value not in (None, {}, [])},
            "diagnostics": self.diagnostics,
            "bounds": {name: f"{low:.6g} to {high:.6g}" for name, (low, high) in (self.bounds or {}).items()},
        }
        return panel(f"Model {self.model.name} solved by {self.method}", tables)

    @abstractmethod
    def evaluate(self, states: Floats) -> Floats:
        """Evaluate the decision rules y = g(s) on a plain array of states.

        Parameters
        ----------
        states : ndarray, shape (states, points)
            In levels.

        Returns
        -------
        ndarray, shape (variables, points)
            In levels.
        """

    @abstractmethod
    def paths(self, innovations: Floats, start: Floats, pruning: bool = True) -> tuple[Floats, Floats]:
        """Simulate the solution for given innovations.

        Parameters
        ----------
        innovations : ndarray, shape (replications, periods, shocks)
            The shocks' deviations from their means, in their own units.
        start : ndarray, shape (replications, states)
            The states that period 1 would have if its innovations were zero.
        pruning : bool, default True
            Whether a perturbation solution is pruned. Other methods ignore it.

        Returns
        -------
        variables : ndarray, shape (replications, periods, variables)
        states : ndarray, shape (replications, periods, states)

        Notes
        -----
        A path that leaves the model's domain is not finite from there on. A path's numbers do not depend on
        which other replications are in the call.
        """

    @abstractmethod
    def to_dataset(self) -> Dataset:
        """Return the numbers that define this solution, as a store keeps them.

        Returns
        -------
        xarray.Dataset
            The method's coefficients or tables, from which its `restore` rebuilds the solution.
        """

    def plain_arrays(self) -> tuple[dict[str, tuple[Any, Any]], dict[str, Any]] | None:
        """What `to_dataset` holds: each array's dimensions and values, and the attributes. Not public.

        A method that gives these spares a job the second that it takes to import xarray.
        """
        return None

    def exact_moments(self, lags: int) -> tuple[Floats, Floats] | None:
        """Return the ergodic mean and autocovariances in closed form, or None if there is no closed form.

        Parameters
        ----------
        lags : int
            The longest lag.

        Returns
        -------
        mean : ndarray, shape (variables,)
        autocovariances : ndarray, shape (lags + 1, variables, variables)
            Entry [l, i, j] is Cov(yᵢ(t), yⱼ(t − l)).
        """
        return None

    def linear_system(self, rows: Ints, in_logs: NDArray[np.bool_], units: Floats) -> "LinearSystem | None":
        """The system whose outputs are some variables' deviations, if they are linear. Not public.

        Each deviation is in logarithms, or else in its unit. The shocks are those of `model.shocks.factor`.
        """
        return None

    def exact_response(
        self, impulse: Mapping[str, float], start: Floats | None, periods: int
    ) -> Floats | None:
        """Return a generalised impulse response in closed form, or None if there is no closed form.

        The response is E[y(t) | start, impulse] − E[y(t) | start], for t = 1, ..., `periods`.

        Parameters
        ----------
        impulse : mapping of str to float
            Period 1's innovations, by shock, in their own units.
        start : ndarray of shape (states,), or None
            As in `paths`, for one path. None stands for the ergodic mean.
        periods : int

        Returns
        -------
        ndarray, shape (periods, variables)
        """
        return None

    def exact_present_values(self, sums: Sums, start: Floats, order: int) -> Floats | None:
        """The (2, sums) of each W at `start` and on average, to an order; None without one. Not public."""
        return None

    @property
    def bounds(self) -> dict[str, tuple[float, float]] | None:
        """The (low, high) range of each state on which a global method solved the model, by name.

        It is None for a method that has no such range, such as perturbation.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("growth"), "chebyshev", bounds={"k_lag": (16, 30)})
        >>> solution.bounds["k_lag"]
        (16.0, 30.0)
        """
        return None

    def outside(self, states: Floats) -> NDArray[np.bool_]:
        """Tell which states lie outside `bounds`, by more than rounding error.

        Parameters
        ----------
        states : ndarray, shape (states, points)

        Returns
        -------
        ndarray of bool, shape (states, points)
        """
        bounds = self.bounds or {}
        ends = np.reshape([bounds.get(name, (-np.inf, np.inf)) for name in self.model.states], (-1, 2))
        margin = 1e-9 * np.abs(ends).max(axis=1, keepdims=True)
        return (states < ends[:, :1] - margin) | (states > ends[:, 1:] + margin)

    def beyond_bounds(self, names: Sequence[str], states: Floats | None = None) -> str:
        """The end of a warning that the states `names` are `outside`, at some of (states, points)."""
        bounds, texts = self.bounds or {}, []
        for name in names:
            low, high = bounds.get(name, (-np.inf, np.inf))
            row = np.array([]) if states is None else states[self.model.states.index(name)]
            excess = np.nan_to_num(np.maximum(low - row, row - high))
            reached = f" to {row[excess.argmax()]:.4g}" if (excess > 0).any() else ""
            texts.append(name + reached + f" (bounds {low:.4g} and {high:.4g})" * bool(reached))
        remedy = "with wider 'bounds'" if "bounds" in self.options else "by a method that takes 'bounds'"
        return (
            f"{listed(texts, 4)} beyond the ergodic set and the bounds on which the model was solved. The "
            f"solution is only extrapolated there, and may be far off. Solve it again {remedy}"
        )

    @property
    def grid(self) -> dict[str, Floats] | None:
        """The nodes of each state, by name. It is None for a method that has no tensor grid.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("growth"), "fem", grid={"k_lag": 21, "z": 11})
        >>> solution.grid["k_lag"].shape
        (21,)
        """
        return None

    def policy(self, /, **states: ArrayLike) -> dict[str, Floats]:
        """Evaluate the decision rules y = g(s): every variable, in levels, at the given states.

        Parameters
        ----------
        **states : float or array_like
            A value for each name in `model.states`. Arrays broadcast against each other. An endogenous state
            is last period's value, such as ``k_lag``, and an exogenous process is at its current value.

        Returns
        -------
        dict of str to ndarray
            For each name in `model.variables`, an array of the shape to which the states broadcast, or a
            number if they are all numbers. It is NaN where the model is not defined.

        Raises
        ------
        InputError
            If a state is missing, unknown or not real, or if the shapes do not broadcast.

        Warns
        -----
        HpcdsgeWarning
            If a state lies far beyond `bounds`.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("growth"), "perturbation", order=2)
        >>> solution.policy(k_lag=[20.0, 23.0, 26.0], z=0.0)["c"].round(2)
        array([1.19, 1.28, 1.37])
        """
        points, shape = self.points_of(states)
        values = self.evaluate(points)
        self.warn_if_far(points[:, ~np.isnan(values).any(axis=0)])
        return {name: values[row].reshape(shape)[()] for row, name in enumerate(self.model.variables)}

    def warn_if_far(self, states: Floats) -> None:
        """Warn if any of (states, points) is beyond a bound by half its range, in levels or in logarithms."""
        bounds, is_far = self.bounds or {}, []
        for name, row in zip(self.model.states, states, strict=True):
            low, high = bounds.get(name, (-np.inf, np.inf))
            least = max(1.5 * low - high / 2, low * (low / high) ** 0.5 if low > 0 else -np.inf)
            is_far.append(((row < least) | (row > 1.5 * high - low / 2)).any())
        if any(is_far):
            warn(f"these states take {self.beyond_bounds(list(compress(self.model.states, is_far)), states)}")

    def points_of(self, states: Mapping[str, ArrayLike]) -> tuple[Floats, tuple[int, ...]]:
        """Stack named states into an array (states, points); also return the shape that they broadcast to."""
        names = self.model.states
        for name in states:
            if name not in names:
                raise InputError(unknown("state", name, names))
        if missing := [name for name in names if name not in states]:
            raise InputError(f"every state needs a value; missing: {', '.join(missing)}")
        columns: Sequence[Floats] = [_real(name, states[name]) for name in names]
        try:
            columns = np.broadcast_arrays(*columns)
        except ValueError:
            shapes = ", ".join(f"{name} {column.shape}" for name, column in zip(names, columns, strict=True))
            raise InputError(f"the states' shapes do not broadcast: {shapes}") from None
        shape = columns[0].shape if columns else ()
        return np.array(columns, float).reshape(len(names), int(np.prod(shape))), shape


def _real(name: str, value: ArrayLike) -> Floats:
    # NumPy would quietly read None as NaN, and drop an array's imaginary part.
    try:
        if value is not None and not np.iscomplexobj(value):
            return np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the state '{name}' must be a real number or an array of them, not {value!r:.60}")

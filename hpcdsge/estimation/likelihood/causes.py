"""Why a draw has density zero."""

(
    NONE,
    OUT_OF_BOUNDS,
    NO_STEADY_STATE,
    NOT_FINITE,
    INDETERMINATE,
    EXPLOSIVE,
    SINGULAR_MODEL,
    UNIT_ROOT,
    INDEFINITE,
    SINGULAR_FORECAST,
    NOT_SOLVED,
    PARTICLES_LOST,
) = range(12)

CAUSES = (
    "none",
    "outside the bounds",
    "no steady state",
    "a derivative or logarithm is not finite",
    "indeterminacy",
    "no stable solution",
    "the linearised model is singular",
    "a unit root",
    "the correlations contradict one another",
    "stochastic singularity",
    "the solver failed",
    "every particle left the model's domain",
)
_ADVICE = {
    UNIT_ROOT: " leaves the states with no ergodic distribution; use diffuse_filter (lik_init = 3)",
    SINGULAR_FORECAST: (
        ": the model makes an observable an exact function of the others and of the past, and the data do "
        "not obey it; observe fewer series, or add shocks or measurement errors"
    ),
}


def explained(cause: int) -> str:
    return CAUSES[cause] + _ADVICE.get(cause, "")

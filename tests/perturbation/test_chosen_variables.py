import numpy as np

import hpcdsge as hd


def test_paths_of_a_few_variables_are_those_of_the_whole_model():
    model = hd.load_model("growth")
    solution = hd.solve(model, "perturbation", order=3, logs=["k", "y"])
    innovations = np.random.default_rng(0).standard_normal((2, 50, 1))
    whole, _ = solution.paths(innovations, np.tile(model.states_at_rest, (2, 1)))
    columns = [model.variables.index(name) for name in ("y", "c")]
    np.testing.assert_allclose(solution.paths_of(["y", "c"], innovations), whole[..., columns], rtol=1e-14)

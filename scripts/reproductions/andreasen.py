"""Table 2 of Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), from jobs/pruning.toml."""

from collections.abc import Iterator

import numpy as np
from benchmarks.harness import Figure
from reproductions.stores import store_of

from hpcdsge.store import Store

COLUMNS = ((1, "pruned"), (2, "pruned"), (2, "unpruned"), (3, "pruned"), (3, "unpruned"))
# Root mean squared errors in per cent, of the nine equations in the job's order.
PRINTED = {
    "benchmark": [
        [1.0767, 0.9382, 0.5998, 0.4801, 0.3269],
        [49.8994, 1.8884, 1.8069, 0.7840, 1.1971],
        [5.5079, 0.2006, 0.1976, 0.0907, 0.1473],
        [0.4605, 0.1769, 0.5305, 0.0406, 0.1831],
        [0.0570, 0.0092, 0.1023, 0.0023, 0.0553],
        [4.9705, 0.1930, 0.1922, 0.0770, 0.1320],
        [3.8978, 0.2026, 0.1709, 0.0903, 0.0845],
        [0.1028, 0.1004, 0.1840, 0.0405, 0.1333],
        [0.1295, 0.0239, 0.2499, 0.0056, 0.1327],
    ],
    "high_persistence": [
        [1.8825, 6.6221, 3.0231, 5.6384, 2.2791],
        [181.8721, 9.1865, 8.3405, 8.9145, 15.4374],
        [19.9495, 0.9429, 1.0339, 1.0243, 1.8109],
        [0.7648, 0.4696, 1.3413, 0.1498, 0.4961],
        [0.0663, 0.0282, 0.2665, 0.0150, 0.1821],
        [18.7110, 0.9156, 1.0238, 0.8911, 1.7093],
        [9.4727, 0.7172, 0.4347, 0.4474, 0.5480],
        [0.1110, 0.3803, 0.4586, 0.2607, 0.5144],
        [0.1512, 0.0692, 0.7438, 0.0354, 0.4929],
    ],
    "large_innovations": [
        [4.4465, 10.1303, 7.3526, 8.1361, 5.5356],
        [218.0656, 15.8641, 22.9393, 6.8636, 15.1922],
        [23.9441, 1.5927, 2.8050, 0.8592, 1.9245],
        [1.9394, 1.3750, 6.4531, 0.6253, 3.0742],
        [0.2342, 0.0900, 1.2748, 0.0388, 0.9580],
        [21.4173, 1.5066, 2.7476, 0.5999, 1.6973],
        [20.1843, 1.7089, 1.8530, 1.4076, 1.3676],
        [0.4258, 1.1276, 1.7264, 0.7266, 2.9088],
        [0.5276, 0.2533, 4.0972, 0.1029, 2.8683],
    ],
}


def measure() -> Iterator[Figure]:
    with store_of("pruning") as store:
        yield from compare(store)


def compare(store: Store) -> Iterator[Figure]:
    for case, rows in PRINTED.items():
        ours, printed = _table(store, case), np.array(rows)
        averages = ours.mean(axis=0)
        for (order, scheme), own, theirs in zip(COLUMNS, averages, printed.mean(axis=0), strict=True):
            yield Figure(f"{case}: average error, order {order}, {scheme}", own, detail=f"paper {theirs:.4f}")
        yield Figure(f"{case}: pruned, order 2 over order 1", averages[1] / averages[0], at_most=1)
        yield Figure(f"{case}: pruned, order 3 over order 2", averages[3] / averages[1], at_most=1)
        yield Figure(f"{case}: order 3, pruned over unpruned", averages[3] / averages[4], at_most=1)
        factors = np.exp(np.abs(np.log(ours / printed)))
        detail = f"{(factors < 1.25).sum()} within 25%, worst {factors.max():.2f}"
        yield Figure(
            f"{case}: median factor between our 45 entries and the paper's", np.median(factors), detail=detail
        )


def _table(store: Store, case: str) -> np.ndarray:
    """In the paper's units: the value function in utility, labour in wages, prices in marginal cost."""
    parameters, steady_state = store.parameters(case), store.steady_state(case)
    units = {
        "value function": abs(parameters["v_ss"]),
        "labour supply": 1 / steady_state["lam"],
        "price setting": 1 / parameters["eta"],
    }
    columns = [
        store.analysis("equation_errors", f"perturbation,order={order}", case)["rmse"].sel(scheme=scheme)
        for order, scheme in COLUMNS
    ]
    return 100 * np.transpose(columns) * [[units.get(name, 1)] for name in columns[0]["equation"].values]

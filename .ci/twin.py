"""Check the kernels' translation: seeded fits must agree to the last bit with those that plain `njit` gives.

    python .ci/twin.py [all | SHARE ...]

A share is a method and a kind of model, such as lts-plain or S-factors. `njit` takes minutes to compile one,
so with none named the commit's hash picks one. `all` also checks that the fits call every entry.
"""

import importlib
import itertools
import linecache
import os
import pkgutil
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np

ROOT = Path(__file__).parents[1]
SHARES = [f"{method}-{kind}" for kind in ("plain", "factors") for method in ("lqs", "lts", "S")]
# The clock advances by this much at each reading, so that both sides stop and climb at the same places.
TICK = 0.01
HUGE = 1e150  # Beyond this response, a sum of squares may be refused.


def fit(method, **options):
    import pylqs

    warnings.simplefilter("ignore")
    return pylqs.lqs(**options, method=method, time_limit=1, n_jobs=1, progress=False)._record.solution


def plain(method):
    """Pairs of a name and a `Solution`, from the general searches."""
    import panels
    import solving
    import strained

    from pylqs.criteria import ESTIMATORS

    solvers = ["region", "rows"] if ESTIMATORS[method].row_search else ["region"]
    for solver, family, seed in itertools.product(solvers, strained.FAMILIES, range(4)):
        case = strained.draw(family, seed)
        if np.abs(case.y).max() < HUGE:
            yield f"{solver}, {family}, {seed}", panels.solved(case, method, solver, seed % 2, time_limit=1)
    for n_rows, n_coefs in (40, 6), (200, 2), (200, 5), (3000, 3), (1200, 8):
        x, y = solving.contaminated(n_rows, n_coefs, 0)
        data = {"x": x[:, 1:], "y": y}
        variants = {
            "as drawn": data,
            "ties": {"x": x[:, 1:].round(), "y": y.round()},
            "weights": data | {"weights": np.exp(x[:, 1])},
            "l1_bound": data | {"l1_bound": 0.7 * (n_coefs - 1)},
        }
        if method == "lqs":
            variants["subgradient"] = variants["l1_bound"] | {"solver": "subgradient"}
        for name, options in variants.items():
            yield f"{n_rows} by {n_coefs}, {name}", fit(method, **options)


def factors(method):
    """Likewise, from the searches on blocks."""
    import panels
    import trials

    def has_blocks(case):
        columns = panels.constrained_columns(trials.problem_of(case, method))
        return panels.find_blocks(case.x, columns) is not None

    cases = [(strain, None, None) for strain in panels.STRAINS]
    cases += [(strain, 40, 4) for strain in ("none", "integers", "weights", "constraints")]
    with panels.blocks_alone():
        for shape, (strain, *size) in itertools.product(panels.SHAPES, cases):
            case = panels.draw(shape, strain, 1, *size)
            if np.abs(case.y).max() < HUGE and has_blocks(case):
                yield f"{shape}, {strain}, {size}", panels.solved(case, method, time_limit=1)


def outcomes(share, is_translated):
    """In a new process: what each fit gave, and the entries that none of them called."""
    sys.path[:0] = [str(ROOT), str(ROOT / "tests")]
    if not is_translated:
        os.environ["NUMBA_OPT"] = "1"  # Quicker, and no arithmetic may depend on it.
    # An install without source falls back on njit.
    with mock.patch("linecache.getlines", linecache.getlines if is_translated else lambda *_: []):
        import pylqs
    assert is_translated == pylqs.kernels.linking.IS_AVAILABLE
    method, kind = share.split("-")
    with mock.patch("pylqs.solvers.run._clock", itertools.count(0, TICK).__next__):
        found = {
            name: repr((solution.coef.tolist(), solution.objective, solution.lower_bound, solution.nodes))
            for name, solution in {"plain": plain, "factors": factors}[kind](method)
        }
    names = [module.name for module in pkgutil.walk_packages(pylqs.solvers.__path__, "pylqs.solvers.")]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    entries = [value for value in values if "_nrt" in getattr(value, "targetoptions", ())]
    return found, {f"{entry.__module__}.{entry.__name__}" for entry in entries if not entry.signatures}


def main(shares):
    n_faults, uncalled = 0, []
    for share in shares:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            (ours, unused), (theirs, _) = pool.map(outcomes, [share] * 2, [True, False])
        differing = [name for name in ours if ours[name] != theirs[name]]
        for name in differing:
            print(f"{share}, {name}:\n  translated {ours[name]}\n  njit       {theirs[name]}")
        print(f"{share}: {len(differing)} of {len(ours)} fits differ.", flush=True)
        n_faults += len(differing)
        uncalled.append(unused)
    if shares == SHARES and (missed := set.intersection(*uncalled)):
        sys.exit(f"No fit calls {sorted(missed)}.")
    sys.exit(n_faults > 0)


if __name__ == "__main__":
    commit = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, check=False).stdout
    main(SHARES if sys.argv[1:] == ["all"] else sys.argv[1:] or [SHARES[sum(commit) % len(SHARES)]])

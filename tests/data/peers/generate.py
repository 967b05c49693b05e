"""Writes the files beside this one. It needs R; run it from the checkout:

PYTHONPATH=. python tests/data/peers/generate.py
"""

import json
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.examples import EXAMPLES
from benchmarks.peers import METHODS, PeerError, fit_peer, versions
from pylqs.criteria import default_quantile
from pylqs.problem import Problem

HERE = Path(__file__).parent
SEEDS = (1, 2, 3)


def best_answers(name, problem, quantiles):
    """Each peer's best fit over the seeds, for each of its methods."""
    for peer, methods in METHODS.items():
        for method in methods:
            answer = {"data": name, "peer": peer, "method": method}
            asked = replace(problem, method=method, quantile=quantiles[method])
            try:
                best = min(fit_peer(peer, asked, seeds=SEEDS), key=lambda fit: fit.objective)
            except PeerError as error:
                print(name, peer, method, "refused:", " ".join(str(error).split())[-120:])
                continue
            if np.isfinite(best.coef).all():
                yield answer | {"quantile": best.quantile, "coef": best.coef.tolist()}


def default_quantiles(problem):
    return {method: default_quantile(method, *problem.x.shape) for method in METHODS["MASS"]}


def write(name, records):
    """One record to a line, after the versions that made them."""
    lines = [json.dumps(record, separators=(",", ":")) for record in [{"made_by": versions()}, *records]]
    (HERE / name).write_text("\n".join(lines) + "\n")


def main():
    exported = subprocess.run(["Rscript", HERE / "export.R"], capture_output=True, check=True).stdout
    tables, best, exhaustive = {}, [], []
    for name, model in json.loads(exported).items():
        table = tables[name] = np.array([float.fromhex(v) for v in model["table"]]).reshape(model["n"], -1)
        x = np.column_stack([np.ones(len(table)), table[:, 1:]])
        problem = Problem(x, table[:, 0].copy(), "S", 0, intercept=0)
        best += best_answers(name, problem, default_quantiles(problem))
        exhaustive += [{"data": name} | answer for answer in model["exhaustive"]]
    for name, example in EXAMPLES.items():
        problem = example.problem(seed=0)
        quantiles = default_quantiles(problem) | dict.fromkeys(("lqs", "lts"), example.quantile)
        best += [answer | {"sum_y": problem.y.sum()} for answer in best_answers(name, problem, quantiles)]
    np.savez_compressed(HERE / "tables.npz", **tables)
    write("best.jsonl", best)
    write("exhaustive.jsonl", exhaustive)


if __name__ == "__main__":
    main()

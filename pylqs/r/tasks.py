"""What R can ask for. r_bridge/R/result.R reads the replies that describe a fit or an estimate."""

import math
from collections.abc import Callable
from dataclasses import asdict

import numpy as np
from numpy.typing import ArrayLike

from pylqs.inference.covariance import inverse_bread
from pylqs.inference.estimate import Estimate
from pylqs.inference.identification import breakdown_point, undetermined
from pylqs.inference.mm import mm_estimate
from pylqs.problem import Ints
from pylqs.proofs.checker import verify
from pylqs.proofs.matching import verify_against
from pylqs.proofs.writing import save_proof, verify_solution
from pylqs.r.bestone import nearest_basis
from pylqs.r.requests import Plain, read_request, restated
from pylqs.results.certificate import certificate_of
from pylqs.results.record import Record
from pylqs.results.remarks import data_notes, level_messages, mm_messages, ties_message
from pylqs.solvers.registry import solve


def _fit(data: Plain, options: Plain) -> Plain:
    design, (problem, settings, inference) = read_request(data, options)
    record = Record(design, problem, settings, solve(problem, settings), inference)
    return _describe_search(record) | _describe_inference(record)


def _describe_search(record: Record) -> Plain:
    problem, solution, resid = record.problem, record.solution, record.resid
    resampled = record.settings.solver == "progress" and "best_subset" in solution.details
    sampling = solution.details if resampled else {}
    figures = (
        solution.objective,
        sampling.get("crit", record.estimator.crit(solution.objective)),
        solution.lower_bound,
        solution.gap,
        solution.nodes,
        solution.seconds,
        problem.quantile,
        breakdown_point(problem),
    )
    return {
        "figures": _bytes(figures),
        "coef": _bytes(solution.coef),
        "resid": _bytes(resid if problem.root_weights is None else resid / problem.root_weights),
        "trace": _bytes(solution.trace),
        "bestone": _bytes(sampling["best_subset"] if resampled else nearest_basis(problem.x, resid)),
        "undetermined": _bytes(undetermined(problem, solution.coef, resid, solution.objective)),
        "advised_limit": float(solution.details.get("advised_limit", math.inf)),
        "status": solution.status,
        "scope": solution.scope,
        "solver": solution.solver,
        "text": str(certificate_of(solution)),
        "sing": f"{sampling.get('n_singular', 0)} singular samples "
        f"of size {sampling.get('subset_size', problem.n_coefs)} out of {sampling.get('n_subsets', 0)}",
    }


def _describe_inference(record: Record) -> Plain:
    inference, options = record.inference, record.options
    refit = _describe_estimate(inference.refit, inference.feasible, options.cov_type)
    with np.errstate(all="ignore"):
        bread = inverse_bread(record.problem, inference.refit, inference.std_resid, inference.cutoff, options)
    levels: list[Ints] = []

    def placeholder(rows: Ints) -> str:  # Only R knows the factors and the names of the rows.
        levels.append(rows)
        return f"<level {len(levels)}>"

    cautions = [ties_message(record), *level_messages(record, placeholder)]
    return {
        "scales": _bytes([inference.scale, inference.scale_reweighted]),
        "cutoff": inference.cutoff,
        "std_resid": _bytes(inference.std_resid),
        "outliers": _bytes(inference.outliers),
        "refit": refit | {"inverse_bread": _bytes(bread)},
        "cautions": [message for message in cautions if message],
        "levels": _bytes(np.concatenate([[], *levels])),
        "level_sizes": _bytes([rows.size for rows in levels]),
        "notes": data_notes(record),
    }


def _describe_estimate(estimate: Estimate, feasible: bool, cov_type: str) -> Plain:
    basis = estimate.basis
    return {
        "figures": _bytes([estimate.sigma, estimate.unit_error, estimate.df_resid, estimate.df_tests]),
        "by_coefficient": _bytes([estimate.coef, estimate.free, basis.null, *basis.directions().T]),
        "shape": None if estimate.shape is None else _bytes(estimate.shape),
        "feasible": bool(feasible),
        "cov_type": cov_type,
    }


def _mm(data: Plain, options: Plain, claim: Plain, efficiency: float) -> Plain:
    record = restated(data, options, claim)
    result = mm_estimate(record.problem, record.solution.coef, efficiency, record.options)
    cov_type = record.options.cov_type if record.options.cov_type in ("cluster", "HAC") else "sandwich"
    return {
        "estimate": _describe_estimate(result.estimate, result.feasible, cov_type),
        "weights": _bytes(result.weights),
        "converged": result.converged,
        "cautions": mm_messages(record, result),
    }


def _save_proof(
    data: Plain, options: Plain, claim: Plain, labels: Plain, path: str, time_limit: float | None
) -> Plain:
    record = restated(data, options, claim)
    names = record.design.names
    save_proof(record.problem, record.solution, path, names=names, time_limit=time_limit, **labels)
    return {}


def _verify_fit(
    data: Plain, options: Plain, claim: Plain, labels: Plain, path: str | None, time_limit: float | None
) -> Plain:
    record = restated(data, options, claim)
    problem, solution = record.problem, record.solution
    if path is not None:
        return asdict(verify_against(path, problem, solution.coef, time_limit=time_limit))
    return asdict(
        verify_solution(problem, solution, names=record.design.names, time_limit=time_limit, **labels)
    )


def _verify_file(path: str, time_limit: float | None) -> Plain:
    return asdict(verify(path, time_limit=time_limit))


def _bytes(values: ArrayLike) -> bytearray:
    return bytearray(np.asarray(values, dtype=np.float64).tobytes())


TASKS: dict[str, Callable[..., Plain]] = {
    "fit": _fit,
    "mm": _mm,
    "save_proof": _save_proof,
    "verify_fit": _verify_fit,
    "verify_file": _verify_file,
}

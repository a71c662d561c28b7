from functools import cache

import numpy as np
import pytest
import torch
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

import lbo
from lbo.problems import JointProblem, UnboundedError
from tests.group_reference import cvxpy_joint, joint_gap, stack
from tests.reference import weights

SOLVERS = ["auto", "lbo", "lbo_untrained", "admm", "anderson_admm", "cvxpy"]
S = stack(7, 6)
UNEVEN = weights(S[0], 0.05) * np.add.outer(np.arange(7), np.arange(7)) / 6 + 0.02 * np.eye(7)
UNEVEN[0, 1] = UNEVEN[1, 0] = np.inf
CASES = {"plain": (0.05, 0.1, None), "weighted": (UNEVEN, weights(S[0], 0.08), [10, 40, 25])}
kinds = pytest.mark.parametrize("kind", ["group", "fused"])


@cache
def minimum(case, kind):
    penalty, coupling, sizes = CASES[case]
    return cvxpy_joint(S, penalty, coupling, kind, sizes)


@kinds
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_agrees_with_cvxpy_with_exact_zeros_and_ties(solver, case, kind):
    penalty, coupling, sizes = CASES[case]
    X, value = minimum(case, kind)
    solution = lbo.solve(JointProblem(S, penalty, coupling, kind, sizes), solver, tol=1e-9)
    assert solution.bound - 1e-5 <= value <= solution.objective + 1e-5
    np.testing.assert_allclose(solution.matrix, X, atol=5e-3)
    assert (solution.matrix[np.abs(X) < 1e-8] == 0).all()
    if kind == "fused":
        tied = (np.abs(np.diff(X, axis=0)) < 1e-8) & (np.abs(X[1:]) > 0.01)
        assert tied.any()
        assert (np.diff(solution.matrix, axis=0)[tied] == 0).all()


@kinds
@pytest.mark.parametrize("unit", [1.0, 1e-12])
def test_the_gap_can_be_recomputed_in_any_units(kind, unit):
    large = unit * stack(70, 40, groups=4)
    problem = JointProblem(large, 0.1 * unit, 0.05 * unit, kind)
    solution = lbo.solve(problem)
    gap = joint_gap(large, 0.1 * unit, 0.05 * unit, kind, solution)
    assert gap == pytest.approx(solution.gap, abs=1e-11)
    assert gap <= 1e-6
    assert lbo.solve(problem, init=solution).n_iter == 0


@kinds
def test_screening_finds_exactly_the_components_of_the_answer(kind):
    blocks = [block_diag(A, B) for A, B in zip(stack(50, 90), stack(50, 90, seed=5), strict=True)]
    noisy = np.array(blocks) + 0.04 * stack(100, 200, seed=9)
    problem = JointProblem(noisy, 0.4, 0.2, kind, sizes=[1, 2, 3])
    split, whole = (lbo.solve(problem, name, tol=1e-10) for name in ("auto", "anderson_admm"))
    count, labels = connected_components(problem.links().numpy())
    assert count > 1
    assert np.array_equal(labels, connected_components(whole.matrix.any(0))[1])
    np.testing.assert_allclose(split.matrix, whole.matrix, atol=1e-3)
    recomputed = problem.certify(torch.tensor(split.matrix), torch.tensor(split.dual))
    assert float(recomputed.gap) == pytest.approx(split.gap, abs=1e-12)


@kinds
def test_limits_have_closed_forms(kind):
    separate = lbo.solve(lbo.PrecisionProblem(S, 0.1), tol=1e-11).matrix
    uncoupled = lbo.solve(JointProblem(list(S), 0.1, 0, kind), tol=1e-11)
    np.testing.assert_allclose(uncoupled.matrix, separate, atol=1e-3)
    alone = lbo.solve(JointProblem(S[:1], 0.06, 0.04, kind), tol=1e-11).matrix[0]
    single = lbo.PrecisionProblem(S[0], 0.1 if kind == "group" else 0.06)
    np.testing.assert_allclose(alone, lbo.solve(single, tol=1e-11).matrix, atol=1e-3)
    empty = lbo.solve(JointProblem(S, 5, 1, kind))
    assert empty.n_iter == 0
    np.testing.assert_allclose(empty.matrix, [np.diag(1 / np.diag(A)) for A in S])
    assert lbo.solve(JointProblem([[[2.0]], [[4.0]]], 1, 1, kind)).matrix.tolist() == [
        [[0.5]],
        [[0.25]],
    ]


@kinds
def test_the_coupling_alone_can_make_singular_groups_bounded(kind):
    solution = lbo.solve(JointProblem(S, 0, 0.2, kind), tol=1e-8)
    assert solution.objective == pytest.approx(cvxpy_joint(S, 0, 0.2, kind)[1], abs=1e-4)
    with pytest.raises(UnboundedError, match="singular"):
        lbo.solve(JointProblem(S, 0, 0, kind))


@kinds
def test_a_batch_of_tensors_has_a_gap_for_each_member(kind):
    batch = torch.tensor(np.array([S, stack(7, 20, seed=4)]))
    solution = lbo.solve(JointProblem(batch, 0.05, 0.1, kind), tol=1e-9)
    assert solution.gap.shape == (2,)
    np.testing.assert_allclose(solution.matrix[0], minimum("plain", kind)[0], atol=5e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((S[0], 0.1, 0.1), r"shape \(K, p, p\)"),
        (([S[0], S[1, :5, :5]], 0.1, 0.1), "same variables"),
        ((S, 0.1, -1), "coupling"),
        ((S, 0.1, np.inf), "coupling"),
        ((S, 0.1, np.ones((7, 7))), "zeros on its diagonal"),
        ((S, 0.1, 0.1, "chain"), "group, fused"),
        ((S, 0.1, 0.1, "group", [1, 2]), "each of the 3 groups"),
        ((S, np.abs(S), 0.1, "fused"), "same weights"),
        ((S * np.array([1, 0, 1])[:, None, None], 0.1, 0.1), r"S\[1, 0, 0\].*constant"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        JointProblem(*arguments)

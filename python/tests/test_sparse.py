"""SciPy's and pydata's sparse arrays as operands, beside NumPy's `einsum` on their dense forms."""

import copy
import os
import signal
import subprocess
import sys
import threading

import einloom
import numpy as np
import pytest

sp = pytest.importorskip("scipy.sparse")

FORMATS = ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"]
pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")


@pytest.fixture
def pydata():
    return pytest.importorskip("sparse")


def numbers(shape, density=1.0, seed=0, dtype="d"):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 5, shape) + (1j * rng.integers(3, size=shape) if np.dtype(dtype).kind == "c" else 0)
    return np.asarray(values * (rng.random(shape) < density)).astype(dtype)


def dense(array):
    return array.toarray() if sp.issparse(array) else array.todense() if hasattr(array, "todense") else array


def agrees(equation, *operands, **options):
    found = einloom.contract(equation, *operands, **options)
    dtype = np.result_type(*(operand.dtype for operand in operands))
    expected = np.einsum(equation, *(dense(operand).astype(dtype) for operand in operands), optimize=True)
    assert found.dtype == ("f" if dtype == "e" and sp.issparse(found) else dtype)
    np.testing.assert_array_equal(dense(found), expected)
    return found


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_every_format_of_scipy(format, kind):
    a, b = (getattr(sp, f"{format}_{kind}")(numbers((120, 120), 0.02, seed)) for seed in (0, 1))
    a = a.tobsr((2, 3)) if format == "bsr" else a
    assert type(agrees("ij,j->i", a, numbers(120))) is np.ndarray
    assert type(agrees("ij,jk->ik", a, b)) is getattr(sp, f"csr_{kind}")
    assert type(agrees("ij,jk,ik->", a, b, a)) is np.float64
    assert type(agrees("ii,ij->j", a, b)) is sp.coo_array
    assert type(agrees("ij,ir,jr->ji", a, *[numbers((120, 5))] * 2)) is getattr(sp, f"csr_{kind}")


@pytest.mark.parametrize("format", ["coo", "csr", "dok"])
def test_other_ranks(format):
    vector, tensor = sp.coo_array(numbers(30, 0.3)).asformat(format), sp.coo_array(numbers((30, 9, 8, 7), 0.05))
    assert type(agrees("i,ijkl->lkj", vector, tensor)) is sp.coo_array
    assert type(agrees("i,ijkl,jr,kr->lr", vector, tensor, numbers((9, 3)), numbers((8, 3)))) is np.ndarray


@pytest.mark.parametrize("shape", [(), (30,), (20, 30), (7, 8, 9), (3, 4, 5, 6)])
def test_every_format_of_pydata(pydata, shape):
    array = pydata.COO.from_numpy(numbers(shape, 0.3), fill_value=0.0)
    forms = [array, *([array.asformat("gcxs"), array.asformat("dok")] if shape else [])]
    forms += [array.asformat("gcxs", compressed_axes=axes) for axes in [(1,), (0, 2)] if axes[-1] < len(shape)]
    for form in forms:
        found = agrees("...,...,->...", form, numbers(shape, seed=1), np.array(2.0))
        assert type(found) is (pydata.COO if shape else np.float64)
    if len(shape) == 2:
        assert type(agrees("ij,kj->ik", array, sp.csr_array(numbers(shape, 0.2)))) is pydata.COO


def test_einsum_and_tensordot(pydata):
    a, m = numbers((20, 20), 0.2), numbers((20, 20), seed=1)
    assert np.array_equal(einloom.einsum(sp.csr_array(a), [0, 1], m, [1, 2]), a @ m)
    assert np.array_equal(einloom.tensordot(m, sp.csc_array(a), (0, 0)), m.T @ a)
    assert np.array_equal(einloom.tensordot(sp.csr_array(a), sp.coo_array(a), 1).toarray(), a @ a)
    assert np.array_equal(einloom.transpose(sp.csr_array(a)).toarray(), a.T)
    assert "entries" in einloom.einsum_path("ij,jk,k", sp.csr_array(a), m, m[0])[1]
    # With pydata's arrays the results have the types that its own functions give.
    coo, gcxs = pydata.COO.from_numpy(a), pydata.GCXS.from_numpy(a)
    calls = [("einsum", "ij,j->i", x, m[0]) for x in (coo, gcxs, coo.asformat("dok"))]
    calls += [("einsum", "ij->", gcxs), ("einsum", "ij,jk", gcxs, coo)]
    calls += [("tensordot", *pair, axes) for pair in [(coo, m), (m, gcxs), (coo, coo), (gcxs, coo)] for axes in (1, 2)]
    for name, *arguments in calls:
        found, expected = getattr(einloom, name)(*arguments), getattr(np, name)(*arguments)
        assert type(found) is type(expected) and np.array_equal(dense(found), dense(expected))


@pytest.mark.parametrize("own", "?bBhilQfdFD")
@pytest.mark.parametrize("other", "?befD")
def test_types_are_numpys(own, other):
    matrix = sp.csr_array(numbers((60, 60), 0.05, dtype=own))
    agrees("ij,jr->ir", matrix, numbers((60, 7), dtype=other))
    agrees("ij,jk,k->ik", matrix, matrix, numbers(60, dtype=other))


@pytest.mark.parametrize("index_type", ["i4", "i8"])
def test_unsorted_and_duplicate_entries_and_stored_zeros_mean_what_they_do_in_scipy(index_type):
    lists = np.array([2, 0, 2, 1, 1], index_type), np.array([0, 3, 3, 5], index_type)
    for values in [1.0, 0.0, 4.0, 3.0, -3.0], np.array([100, 1, 100, 2, 3], "i1"), [True] * 5:
        matrix = sp.csr_array((np.array(values), *lists), shape=(3, 3))
        agrees("ij,jk,k->ik", matrix, matrix, numbers(3))
        assert np.array_equal(matrix.indices, lists[0])
    matrix = sp.csr_array((np.array([1.0, 0.0, 4.0, 3.0, -3.0]), *lists), shape=(3, 3))
    assert einloom.contract("ij,j->i", matrix, [7, 8, 1], semiring="min-plus").tolist() == [6, np.inf, 8]
    assert einloom.contract("ij,j->i", matrix, [1, 1, 1], semiring="boolean").tolist() == [True, False, False]


def test_min_plus_gives_scipys_shortest_paths(pydata):
    from scipy.sparse.csgraph import shortest_path

    edges = sp.coo_array(numbers((200, 200), 0.01) * (1 - np.eye(200)))
    rows, columns = (np.r_[indices, :200] for indices in (edges.row, edges.col))
    distances = sp.coo_array((np.r_[edges.data, np.zeros(200)], (rows, columns)))
    listed = pydata.COO([rows, columns], distances.data, (200, 200), fill_value=np.inf)
    for _ in range(8):
        distances, listed = (einloom.contract("ij,jk", x, x, semiring="min-plus") for x in (distances, listed))
    assert np.array_equal(
        einloom.contract("ij", distances, semiring="min-plus", sparse_output=False), shortest_path(edges)
    )
    assert np.array_equal(listed.todense(), shortest_path(edges))


def test_axes_whose_dense_size_overflows():
    long, places = 2**62, np.array([[5, 2**61, 5], [2**40, 7, 2**40]])
    matrix = sp.coo_array(([1.0, 2.0, 3.0], tuple(places)), shape=(long, long))
    square = einloom.contract("ij,kj->ik", matrix, matrix)
    assert square.shape == (long, long) and [*zip(*square.coords, square.data, strict=True)] == [
        (5, 5, 16),
        (2**61, 2**61, 4),
    ]
    with pytest.raises(MemoryError, match="for the result"):
        einloom.contract("ij->i", matrix, sparse_output=False)


def test_options():
    a, x = sp.csr_array(numbers((50, 50), 0.1, dtype="D")), numbers((50, 4), dtype="D")
    assert np.array_equal(einloom.contract("ij,jr", a, x, conjugate=0), a.conj() @ x)
    assert np.array_equal(
        einloom.contract("ij,jk", a, a, alpha=2j, conjugate=[1]).toarray(), 2j * (a @ a.conj()).toarray()
    )
    out = np.ones((50, 4), "D")
    assert einloom.contract("ij,jr", a, x, out=out, alpha=2, beta=-1) is out and np.array_equal(out, 2 * (a @ x) - 1)
    assert (
        sp.issparse(agrees("ij,jr", a, x, sparse_output=True))
        and type(agrees("ij,jk", a, a, sparse_output=False)) is np.ndarray
    )
    assert einloom.contract("ij,j", a.real, x[:, 0].real, dtype="f", casting="same_kind").dtype == "f"
    path, plan = einloom.contract_path("ij,jk,kr->ir", a, a, x)
    assert path == [(1, 2), (0, 1)] and plan.multiplications == 2 * 4 * a.nnz and "entries" in repr(plan)
    for optimize in plan, [(0, 1), (0, 1)], "greedy", einloom.Anneal(seed=1):
        agrees("ij,jk,kr->ir", a, a, x, optimize=optimize, memory_limit="1MiB")
    assert einloom.ncon([a, x], [[-1, 1], [1, -2]]).tolist() == (a @ x).tolist()


def test_a_result_shares_no_memory_with_an_operand():
    a = sp.csr_array(numbers((300, 300), 0.1))
    for result in einloom.contract("ij->ij", a), einloom.gradients("ij->", a)[1][0]:
        assert not any(
            np.shares_memory(getattr(a, name), getattr(result, name)) for name in ("data", "indices", "indptr")
        )
        result.sort_indices()
        result.check_format()


@pytest.mark.parametrize("format", ["csr", "csc", "coo", "bsr", "pydata"])
def test_gradients(format, request):
    matrix, x, y = numbers((30, 40), 0.1), numbers((30, 3)), numbers((40, 3), seed=1)
    a = request.getfixturevalue("pydata").COO(matrix) if format == "pydata" else sp.coo_array(matrix).asformat(format)
    cotangent = numbers((30, 40), 0.5, seed=2)
    for given in cotangent, sp.csr_array(cotangent):
        value, (by_a, by_x, by_y) = einloom.gradients("ij,ir,jr->ij", a, x, y, cotangent=given)
        assert np.array_equal(dense(value), matrix * (x @ y.T))
        assert np.array_equal(by_x, (matrix * cotangent) @ y) and np.array_equal(by_y, (matrix * cotangent).T @ x)
        assert by_a.nnz == a.nnz and np.array_equal(dense(by_a) * (matrix != 0), (matrix != 0) * cotangent * (x @ y.T))
        assert format in ("bsr", "pydata") or by_a.format == format


def broken(array, name, at, value):
    array = copy.deepcopy(array)
    getattr(array, name)[at] = value
    return array


def test_broken_operands_are_refused(pydata):
    full = numbers((6, 6))
    csr, bsr, gcxs = sp.csr_array(full), sp.bsr_array(full, blocksize=(2, 2)), pydata.GCXS(numbers((6, 6, 1)))
    cases = [
        (broken(csr, "indices", 7, 6), "the index 6 in entry 7"),
        (broken(csr.tocsc(), "indices", 0, -1), "the index -1"),
        (broken(csr.astype("i1"), "indices", 7, 6), "the index 6 in entry 7"),
        (broken(csr, "indptr", 2, 10**9), "pointers that fall"),
        (broken(csr, "indptr", -1, 10**9), "from 0 to its 36 entries"),
        (broken(csr.tocoo(), "row", 3, 99), "the index 99"),
        (broken(bsr, "indptr", 1, 10**9), "pointers that ascend"),
        (broken(bsr, "indices", 1, 2**31 - 1), "outside its axis 1"),
        (broken(gcxs, "indptr", 0, 1), "pointers that ascend"),
        (broken(gcxs, "indices", 0, 10**6), "outside its axis"),
        (pydata.COO(full, fill_value=1.0), "the fill value 1.0"),
    ]
    for operand, message in cases:
        with pytest.raises(ValueError, match=f"operand 1 .*{message}"):
            einloom.contract("i,ij...->j...", numbers(6), operand)


def test_what_sparse_operands_lack_is_refused_by_name():
    a = sp.csr_array(numbers((6, 6), 0.5))
    for name, value in {"strip_exponent": True, "simplify": True, "progress": True, "order": "F"}.items():
        with pytest.raises(ValueError, match=f"{name}= cannot go with sparse operands"):
            einloom.contract("ij,jk", a, a, **{name: value})
    with pytest.raises(ValueError, match="needs an operand"):
        einloom.contract("ij", a.toarray(), sparse_output=True)
    with pytest.raises(TypeError, match="among sparse operands"):
        einloom.contract("ij,jk", a, a.toarray().astype(object))
    calls = [
        lambda: einloom.contract_expression("ij,jk", (6, 6), (6, 6))(a, a),
        lambda: einloom.contract_expression("ij,jk", a, (6, 6), constants=[0]),
        lambda: einloom.contract_many([einloom.Term("ij,jk", [0, 1])], a, a),
        lambda: einloom.best_assignment("ij->", a),
        lambda: einloom.contract("ij,jk", a, einloom.BlockTensor([[6], [6]], {(0, 0): a.toarray()})),
    ]
    for call in calls:
        with pytest.raises(TypeError, match="take sparse operands"):
            call()


def test_a_memory_limit_counts_the_packages_copies():
    a, x = sp.random_array((20_000, 20_000), density=1e-3, format="csr", rng=0), np.ones(20_000)
    assert np.allclose(einloom.contract("ij,j", a, x, memory_limit="256KiB"), a @ x)
    assert np.allclose(einloom.contract("ij,j", a.astype("f"), x, memory_limit="256KiB"), a @ x)
    for operands in [(a.tobsr((1, 1)), x), (a, a.T.tocoo())]:
        with pytest.raises(MemoryError, match="memory limit"):
            einloom.contract("ij,j...", *operands, memory_limit="256KiB")


def test_ctrl_c_stops_a_long_step():
    a, wide = sp.random_array((5000, 5000), density=0.01, format="csr", rng=0), np.ones(1 << 21)
    wide = np.lib.stride_tricks.as_strided(wide, (5000, 1 << 20), (8, 8))
    threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        einloom.contract("ij,ir,jr->ij", a, wide, wide)


def test_neither_library_is_imported():
    program = "import einloom, sys; einloom.contract('i->', [1, 2]); assert not {'scipy', 'sparse'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", program], check=True)

"""`einloom.torch.einsum` beside PyTorch's own."""

import functools
import io
import signal
import threading
from pathlib import Path

import cases
import numpy as np
import pytest

torch = pytest.importorskip("torch")
import einloom.torch  # noqa: E402
from torch.autograd import forward_ad  # noqa: E402
from torch.fx.experimental.proxy_tensor import make_fx  # noqa: E402
from torch.testing import assert_close  # noqa: E402

EQUATION, SHAPES = "bii,ij,bjk,l->kb", [(2, 3, 3), (3, 4), (1, 4, 5), (6,)]
CHAIN = "ij,jk,kl,li->"
BOTH = (einloom.torch.einsum, torch.einsum)


def tensors(shapes, dtype=torch.float64, **options):
    generator = torch.Generator().manual_seed(0)
    return [torch.randn(shape, dtype=dtype, generator=generator, **options) for shape in shapes]


def forwards(function, positions, _):
    def transformed(*operands):
        moving = tuple(operands[at] for at in positions)
        return torch.func.jvp(cases.of_some(function, operands, positions), moving, tuple(map(torch.sin, moving)))[1]

    return transformed


def backwards(function, positions, _):
    def transformed(*operands):
        value, back = torch.func.vjp(cases.of_some(function, operands, positions), *(operands[at] for at in positions))
        return torch.cat([gradient.ravel() for gradient in back(value + 1)])

    return transformed


def batched(function, positions, axis):
    def transformed(*operands):
        stacked = [torch.stack([operands[at], 1 - operands[at]], axis) for at in positions]
        return torch.vmap(cases.of_some(function, operands, positions), axis)(*stacked)

    return transformed


def conjugated(function, positions, _):
    return lambda *operands: function(*(x.conj() if at in positions else x for at, x in enumerate(operands)))


def assert_same_under_transforms(rng, ours, theirs, operands):
    for _ in range(rng.integers(4)):
        transform = rng.choice([forwards, backwards, batched, conjugated])
        arguments = cases.some(rng, len(operands)), -int(rng.integers(2))
        ours, theirs = transform(ours, *arguments), transform(theirs, *arguments)

    def with_gradients(value):
        return value, torch.autograd.grad(
            (value + 1).abs().square().sum() + 0 * operands[0].sum().real, operands, materialize_grads=True
        )

    assert_close(*(with_gradients(function(*operands)) for function in (ours, theirs)))


@pytest.mark.parametrize("seed", range(300))
def test_nested_transforms(seed):
    rng = np.random.default_rng(seed)
    equation, shapes = cases.equation(rng, most_operands=5, lengths=(1, 2, 2, 3, 3, 0))
    operands = [torch.from_numpy(cases.smooth(rng, shape, seed % 2)).requires_grad_() for shape in shapes]
    ours = functools.partial(einloom.torch.einsum, equation, **cases.host_options(rng, equation, shapes))

    def theirs(*given):
        """Without the copies, PyTorch's forward mode fails on some of its own views."""
        return torch.einsum(equation, *(operand.clone() for operand in given))

    assert_same_under_transforms(rng, ours, theirs, operands)


@pytest.mark.parametrize("seed", range(200))
def test_semirings_under_nested_transforms(seed):
    rng = np.random.default_rng(seed)
    equation, shapes = cases.equation(rng, most_operands=5, lengths=(1, 2, 2, 3, 3))
    operands = [torch.from_numpy(cases.smooth(rng, shape, False)).requires_grad_() for shape in shapes]
    options = cases.semiring_options(rng, equation, shapes)
    theirs = functools.partial(cases.written_out, torch, torch.logsumexp, options["semiring"], equation)
    assert_same_under_transforms(rng, functools.partial(einloom.torch.einsum, equation, **options), theirs, operands)


@pytest.mark.parametrize("semiring", ["log-sum-exp", "max-plus", "min-plus"])
def test_semirings_by_differences(semiring):
    operands = tensors(SHAPES, requires_grad=True)
    einsum = functools.partial(einloom.torch.einsum, EQUATION, semiring=semiring)
    assert torch.autograd.gradcheck(einsum, operands, check_forward_ad=True, check_batched_grad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(einsum, operands, check_fwd_over_rev=True, fast_mode=True)
    assert torch.autograd.gradcheck(functools.partial(einsum, memory_limit="1MiB"), operands, fast_mode=True)
    found = einsum(*(x.to("meta") for x in operands))
    assert found.is_meta and found.shape == (5, 2)


@pytest.mark.parametrize("semiring", ["log-sum-exp", "max-plus"])
def test_rows_of_minus_infinity_have_derivatives_of_zero(semiring):
    scores, moves = tensors([(3, 4), (4, 4)])
    scores[1], moves[:, 2] = -torch.inf, -torch.inf

    def einsum(scores):
        return einloom.torch.einsum("bi,ij,jk->b", scores, moves, moves, semiring=semiring)

    for transform in (torch.func.jacrev, torch.func.jacfwd, torch.func.hessian):
        found = transform(einsum)(scores)
        assert found.isfinite().all() and not found[1].any()
        assert_close(found[0, 0].sum(), torch.tensor(float(transform is not torch.func.hessian)).double())
    assert einsum(scores[:0]).shape == (0,)
    assert not torch.func.jacfwd(lambda x: einloom.torch.einsum("i,j->i", x, x[:0], semiring=semiring))(moves[0]).any()


def test_a_conditional_random_field_learns_its_transitions():
    states, steps = 3, 6
    labels = (torch.arange(states)[:, None] + torch.arange(steps)) % states
    moves = torch.nn.Parameter(torch.zeros(states, states))
    first = torch.nn.functional.one_hot(labels[:, 0]).log()

    def loss(moves, semiring):
        total = einloom.torch.einsum("na,ab,bc,cd,de,ef->n", first, *[moves] * (steps - 1), semiring=semiring)
        return (total - moves[labels[:, :-1], labels[:, 1:]].sum(1)).mean()

    compiled, optimizer = torch.compile(loss, fullgraph=True, backend="aot_eager"), torch.optim.SGD([moves], 0.5)
    for _ in range(100):
        optimizer.zero_grad()
        compiled(moves, "log-sum-exp").backward()
        optimizer.step()
    assert 0 < loss(moves, "log-sum-exp") < 0.1 and abs(loss(moves, "max-plus")) < 1e-5


def test_types_and_mistakes_in_a_semiring():
    x, einsum = torch.tensor([[1, 5], [2, 3]]), functools.partial(einloom.torch.einsum, "ij,j->i", semiring="max-plus")
    assert_close(einsum(x, x[0]), torch.tensor([10.0, 8.0], dtype=torch.float64))
    assert_close(einsum(x.bfloat16(), x[0]), torch.tensor([10.0, 8.0]).bfloat16())
    assert_close(einsum(x, x[0], semiring="sum-product"), x @ x[0])
    with pytest.raises(TypeError, match="no complex numbers"):
        einsum(x, 1j * x[0])
    with pytest.raises(ValueError, match="one of sum-product, log-sum-exp, max-plus, min-plus"):
        einsum(x, x[0], semiring="boolean")
    with pytest.raises(ValueError, match="allow only the value and its gradients"):
        torch.func.jacfwd(lambda y: einsum(x, y, memory_limit="1MiB"))(x[0].float())


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_derivatives_by_differences(dtype):
    operands = tensors(SHAPES, dtype, requires_grad=True)
    einsum, norm = functools.partial(einloom.torch.einsum, EQUATION), "...i,...i->..."
    both_modes = {"check_forward_ad": True, "check_batched_grad": True, "fast_mode": True}
    assert torch.autograd.gradcheck(einsum, operands, **both_modes)
    assert torch.autograd.gradgradcheck(einsum, operands, check_fwd_over_rev=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(lambda x: einloom.torch.einsum(norm, x.conj(), x), operands[:1])


def test_dual_tensors():
    a, b, tangent = tensors([(3, 3)] * 3)
    with forward_ad.dual_level(), torch.no_grad():
        found = einloom.torch.einsum("ij,jk->ik", forward_ad.make_dual(a, tangent), b)
        assert_close(tuple(forward_ad.unpack_dual(found)), (a @ b, tangent @ b))


def stored_calls(version=1):
    return (Path(__file__).parent / f"fixtures/calls_v{version}.jsonl").read_text().splitlines()


def test_stored_calls():
    (value, gradients), (a, b, c, cotangent) = stored_calls(), tensors([(4, 4)] * 4)
    assert_close(torch.ops.einloom.einsum(value, [a, b, c]), a @ b @ c)
    found = torch.ops.einloom.gradients(gradients, [a, b, c], cotangent)
    assert_close(found, [cotangent @ (b @ c).T, (a @ b).T @ cotangent])
    (value, gradients), expected = stored_calls(2), (a[:, :, None] + b.requires_grad_()).logsumexp((1, 2))
    assert_close(torch.ops.einloom.einsum(value, [a, b]), expected)
    assert_close(torch.ops.einloom.gradients(gradients, [a, b], c[0])[0], torch.autograd.grad(expected, b, c[0])[0])


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex128])
def test_opcheck(dtype):
    (value, gradients), (*operands, cotangent) = stored_calls(), tensors([(4, 4)] * 4, dtype, requires_grad=True)
    torch.library.opcheck(torch.ops.einloom.einsum.default, (value, operands))
    torch.library.opcheck(torch.ops.einloom.gradients.default, (gradients, operands, cotangent))


class Layer(torch.nn.Module):
    def __init__(self, **options):
        super().__init__()
        self.options, self.weight = options, torch.nn.Parameter(*tensors([(4, 4)]))

    def forward(self, x):
        return einloom.torch.einsum("bi,ij,jk,bk->b", x, self.weight, self.weight, x, **self.options)

    def expected(self, x):
        return torch.einsum("bi,ij,jk,bk->b", x, self.weight, self.weight, x)


@pytest.mark.parametrize("is_dynamic", [False, True])
def test_compile(is_dynamic):
    plan = einloom.contract_path("bi,ij,jk,bk->b", (3, 4), (4, 4), (4, 4), (3, 4), shapes=True)[1]
    optimizers = ["auto", [(0, 1), (0, 1), (0, 1)], plan, einloom.Anneal(evaluations=100)]
    for options in [*({"optimize": optimize} for optimize in optimizers), {"memory_limit": "8MiB"}]:
        torch.compiler.reset()
        layer = Layer(**options)
        compiled = torch.compile(layer, fullgraph=True, dynamic=is_dynamic, backend="aot_eager")
        for x in tensors([(3, 4), (5, 4), (1, 4)], requires_grad=True):
            assert_close(
                *(torch.autograd.grad(f(x).square().sum(), [x, layer.weight]) for f in (compiled, layer.expected))
            )


def test_compile_with_lists_of_labels_and_tensordot():
    def program(module, a, b):
        return module.tensordot(module.einsum(a, [0, ...], b, [0, 1], [..., 1]), b, dims=([0], [1]))

    a, b = tensors([(3, 3)] * 2)
    assert_close(torch.compile(program, fullgraph=True, backend="aot_eager")(einloom.torch, a, b), program(torch, a, b))


@pytest.mark.parametrize("is_strict", [False, True])
def test_export(is_strict):
    layer, (x, longer), file = Layer(), tensors([(3, 4), (7, 4)]), io.BytesIO()
    shapes = [{0: torch.export.Dim("batch")}]
    torch.export.save(
        torch.export.export(layer, (x,), dynamic_shapes=shapes, strict=is_strict).run_decompositions(), file
    )
    loaded = torch.export.load(io.BytesIO(file.getvalue()))
    assert "einloom.einsum" in str(loaded.graph)
    assert_close(loaded.module()(longer), layer.expected(longer))


def test_tracers_freeze_nothing():
    x, other = tensors([(3, 3)] * 2)

    def cube(x):
        return einloom.torch.einsum("ij,jk,kl->il", x, x, x)

    for mode in ("real", "fake", "symbolic"):
        assert_close(make_fx(cube, tracing_mode=mode)(x)(other), other @ other @ other)
    assert_close(torch.func.functionalize(cube)(other), other @ other @ other)
    with torch.inference_mode():
        assert_close(cube(other.clone()), other @ other @ other)


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int8", "int32", "int64"])
def test_narrow_integers_are_summed_as_in_pytorch(dtype):
    x = torch.tensor(np.arange(190, 206).reshape(4, 4).astype(dtype))
    for equation in ("ij->", "ij->j", "ii->", "ii->i", "ij->ji", "ij,ij->ij"):
        assert_close(*(einsum(equation, *[x] * (1 + equation.count(","))) for einsum in BOTH))


def test_other_types_and_layouts():
    a, b = tensors([(4, 4)] * 2, torch.complex64)
    shifted = torch.frombuffer(bytearray(b"." + a.numpy().tobytes()), dtype=a.dtype, offset=1).view(4, 4)
    for x in (a.conj().imag, a.T[:, ::1], a[:1].expand(4, 4), shifted, a.real.half(), a.real.bfloat16(), a.real > 0):
        assert_close(einloom.torch.einsum("ij,jk->ik", x, b.conj()), x.to(b.dtype) @ b.conj())
    for x in (a.real.half(), a.real.bfloat16()):
        assert_close(einloom.torch.einsum("ij,jk->ik", x, x), (x.float() @ x.float()).to(x.dtype))


def test_autocast():
    for dtype in (torch.float32, torch.float64):
        operands = tensors([(4, 4)] * 2, dtype)
        for equation in ("ij,jk->ik", "ij,ij->ij"):
            with torch.autocast("cpu"):
                assert_close(*(einsum(equation, *operands) for einsum in BOTH))


def test_a_diagonal_is_a_view_and_tensors_stay_resizable():
    x = torch.zeros(3, 3)
    einloom.torch.einsum("ii->i", x).fill_(2)
    square = einloom.torch.einsum("ij,jk->ik", x, x)
    assert_close(square, 4 * torch.eye(3))
    assert x.resize_(100).shape == square.resize_(100).shape


def saved_by(function):
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda tensor: saved.append(tensor) or tensor, lambda tensor: tensor):
        return function(), saved


def test_only_what_a_gradient_needs_is_saved():
    a, b = tensors([(30, 30)] * 2)
    moving = a.requires_grad_() * 1
    product, saved = saved_by(lambda: einloom.torch.einsum("ij,jk->", moving, b))
    assert [tensor.data_ptr() for tensor in saved] == [b.data_ptr()]
    moving.zero_()
    assert_close(torch.autograd.grad(product, a)[0], b.sum(1).expand(30, 30))


def test_large_intermediates_are_kept_unless_there_is_a_limit():
    operands = tensors([(400, 400)] * 4, requires_grad=True)
    expected = torch.autograd.grad(torch.einsum(CHAIN, *operands), operands)
    for limit, has_stages in [(None, True), ("4MiB", False)]:
        value, saved = saved_by(functools.partial(einloom.torch.einsum, CHAIN, *operands, memory_limit=limit))
        assert (len(saved) > len(operands)) == has_stages
        assert_close(torch.autograd.grad(value, operands), expected)


def test_the_fewer_of_pytorchs_and_einlooms_threads(monkeypatch):
    asked, run, before = [], einloom._core.run_on_capsules, torch.get_num_threads()
    monkeypatch.setattr(einloom._core, "run_on_capsules", lambda *given: asked.append(given[-1]) or run(*given))
    (x,) = tensors([(300, 300)])
    for threads in (1, 3, before):
        torch.set_num_threads(threads)
        assert_close(einloom.torch.einsum("ij,jk->ik", x, x), x @ x)
    assert asked == [1, 3, before]


def test_an_interrupt_stops_a_long_call():
    (x,) = tensors([(200, 200)])
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            einloom.torch.einsum("ab,ac,ad,ae,bc,bd,be,cd,ce,de->", *[x] * 10, memory_limit="64MiB")
    finally:
        timer.cancel()


def test_other_devices_run_pytorchs_own_steps():
    operands = [x.to("meta").requires_grad_() for x in tensors(SHAPES)]
    plan = cases.with_blocks(einloom.contract_path(EQUATION, *SHAPES, shapes=True)[1], {"k": 2, "i": 1})
    for optimize in ("auto", plan):
        found = einloom.torch.einsum(EQUATION, *operands, optimize=optimize)
        assert found.is_meta and found.shape == (5, 2)
        assert [gradient.shape for gradient in torch.autograd.grad(found.sum(), operands)] == SHAPES
        # Autocast takes the same way, and leaves these whole numbers exact.
        whole = [x.sign().float() for x in tensors(SHAPES)]
        with torch.autocast("cpu", torch.float16):
            found = einloom.torch.einsum(EQUATION, *whole, optimize=optimize)
        assert_close(found.float(), torch.einsum(EQUATION, *whole))


def test_mistakes():
    x = torch.eye(2)
    with pytest.raises(ValueError, match="'j'"):
        einloom.torch.einsum("ij,jk", x, torch.ones(3, 2))
    with pytest.raises(TypeError, match="operand 1 must be a tensor"):
        einloom.torch.einsum("ij,j", x, np.ones(2))
    with pytest.raises(MemoryError, match="limit"):
        einloom.torch.einsum("ij,jk,kl", x, x, x, memory_limit=1)
    with pytest.raises(ValueError, match="one label have different lengths|length|size"):
        torch.ops.einloom.einsum(stored_calls()[0], [x, x, torch.eye(3)])


def test_as_a_backend():
    import cotengra
    import opt_einsum
    import quimb.tensor

    equation, arrays = cases.lattice(3, 2)
    operands = [torch.tensor(array, requires_grad=True) for array in arrays]
    expected = torch.autograd.grad(opt_einsum.contract(equation, *operands), operands)
    for contract in (opt_einsum.contract, cotengra.einsum):
        assert_close(torch.autograd.grad(contract(equation, *operands, backend="einloom.torch"), operands), expected)
    ising = quimb.tensor.TN2D_classical_ising_partition_function(4, 4, 0.3)
    expected = ising.contract(all)
    ising.apply_to_arrays(torch.tensor)
    mantissa, exponent = ising.contract(all, backend="einloom.torch", strip_exponent=True)
    assert float(mantissa * 10**exponent) == pytest.approx(expected)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_large_short_floats_are_rounded_once(dtype):
    a, b, c = ((3 * x).round().to(dtype) for x in tensors([(90, 700), (700, 60), (60,)]))
    exact = a.double() @ b.double() @ (c / 64).double()
    assert torch.equal(einloom.torch.einsum("ij,jk,k->i", a, b, c / 64), exact.to(dtype))

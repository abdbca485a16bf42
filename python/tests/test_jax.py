"""`einloom.jax.einsum` beside JAX's own."""

import functools
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import cases
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

jax = pytest.importorskip("jax")
import einloom.jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from einloom import _jax_primitives  # noqa: E402

CHAIN = "ij,jk,kl,li->"
UNCHECKED = [jax.export.DisabledSafetyCheck.custom_call("einloom_call")]


@pytest.fixture(autouse=True)
def wide_floats():
    with jax.enable_x64():
        yield


def matrices(count, side=4):
    return list(np.random.default_rng(0).normal(size=(count, side, side)))


def in_a_new_process(program, **environment):
    done = subprocess.run([sys.executable, "-c", program], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def forwards(function, positions, _):
    def transformed(*operands):
        moving = [operands[at] for at in positions]
        return jax.jvp(cases.of_some(function, operands, positions), moving, [jnp.sin(x) for x in moving])[1]

    return transformed


def backwards(function, positions, _):
    def transformed(*operands):
        value, back = jax.vjp(cases.of_some(function, operands, positions), *(operands[at] for at in positions))
        return jnp.concatenate([gradient.ravel() for gradient in back(value + 1)])

    return transformed


def batched(function, positions, axis):
    def transformed(*operands):
        stacked = [jnp.stack([operands[at], 1 - operands[at]], axis) for at in positions]
        return jax.vmap(cases.of_some(function, operands, positions), axis)(*stacked)

    return transformed


def there_and_back(function, positions, _):
    """Transposes the reverse pass again."""

    def transformed(*operands):
        moving = [operands[at] for at in positions]
        value, back = jax.vjp(cases.of_some(function, operands, positions), *moving)
        return jax.linear_transpose(back, value)(tuple(moving))[0]

    return transformed


TRANSFORMS = [forwards, backwards, backwards, batched, there_and_back]
TRANSFORMS += [lambda function, *_: jax.jit(function), lambda function, *_: jax.checkpoint(function)]


def assert_same_under_transforms(rng, ours, theirs, operands):
    for _ in range(rng.integers(1, 4)):
        transform, arguments = rng.choice(TRANSFORMS), (cases.some(rng, len(operands)), -int(rng.integers(2)))
        ours, theirs = transform(ours, *arguments), transform(theirs, *arguments)
    expected = jax.jit(theirs)(*operands)
    assert_allclose(jax.jit(ours)(*operands), expected, atol=1e-10 * abs(expected).max(initial=1), strict=True)


@pytest.mark.parametrize("seed", range(60))
def test_nested_transforms(seed):
    rng = np.random.default_rng(seed)
    equation, shapes = cases.equation(rng, most_operands=5, lengths=(1, 2, 2, 3, 3, 0))
    operands = [cases.smooth(rng, shape, seed % 2 and rng.random() < 0.8) for shape in shapes]
    ours = functools.partial(einloom.jax.einsum, equation, **cases.host_options(rng, equation, shapes))
    assert_same_under_transforms(rng, ours, functools.partial(jnp.einsum, equation), operands)


@pytest.mark.parametrize("seed", range(50))
def test_semirings_under_nested_transforms(seed):
    rng = np.random.default_rng(seed)
    equation, shapes = cases.equation(rng, most_operands=5, lengths=(1, 2, 2, 3, 3))
    operands, options = (
        [cases.smooth(rng, shape, False) for shape in shapes],
        cases.semiring_options(rng, equation, shapes),
    )
    theirs = functools.partial(cases.written_out, jnp, jax.nn.logsumexp, options["semiring"], equation)
    assert_same_under_transforms(rng, functools.partial(einloom.jax.einsum, equation, **options), theirs, operands)


@pytest.mark.parametrize("semiring", ["log-sum-exp", "max-plus", "min-plus"])
def test_a_semiring_is_native_on_the_cpu_and_jaxs_own_steps_elsewhere(semiring):
    operands = matrices(4)
    operands[0][1] = operands[2][:, 0] = np.inf if semiring == "min-plus" else -np.inf
    ours = functools.partial(einloom.jax.einsum, "ij,jk,kl,lm->i", semiring=semiring)
    gradients = jax.jit(lambda *xs: jax.vjp(ours, *xs)[1](jnp.arange(4.0)))
    assert gradients.lower(*operands).as_text().count("einloom_call") == 1
    assert "einloom_call" not in gradients.trace(*operands).lower(lowering_platforms=("cuda",)).as_text()
    call, by_steps = jax.make_jaxpr(ours)(*operands).eqns[-1].params["call"], _jax_primitives.in_semiring
    assert_allclose(by_steps.value(call, [*map(jnp.asarray, operands)]), ours(*operands))
    found = by_steps.gradients(call.with_gradients((0, 1, 2, 3)), [*map(jnp.asarray, operands)], jnp.arange(4.0))
    assert_allclose(found, gradients(*operands), atol=1e-13, equal_nan=False)
    assert not found[0][1].any() and np.isfinite(jax.hessian(lambda x: ours(x, *operands[1:]))(operands[0])).all()


def test_types_and_mistakes_in_a_semiring():
    x, einsum = jnp.array([[1, 5], [2, 3]]), functools.partial(einloom.jax.einsum, "ij,j->i", semiring="max-plus")
    assert_array_equal(einsum(x, x[0]), np.array([10.0, 8.0]), strict=True)
    assert_array_equal(einsum(x.astype(jnp.bfloat16), x[0]), np.array([10, 8], jnp.bfloat16), strict=True)
    with pytest.raises(TypeError, match="no complex numbers"):
        einsum(x, 1j * x[0])
    with pytest.raises(ValueError, match="not linear under max-plus"):
        jax.linear_transpose(lambda y: einsum(x, y), jnp.ones(2))(jnp.ones(2))


def test_second_derivatives_by_every_operand():
    operands, every = matrices(4, side=2), (0, 1, 2, 3)
    for outer, inner in [(a, b) for a in (jax.jacfwd, jax.jacrev) for b in (jax.jacfwd, jax.jacrev)]:
        both = (outer(inner(functools.partial(f, CHAIN), every), every) for f in (einloom.jax.einsum, jnp.einsum))
        assert_allclose(*(jax.jit(function)(*operands) for function in both), atol=1e-12)


@pytest.mark.parametrize("is_wide", [False, True])
def test_types_are_promoted_as_in_jax(is_wide):
    kinds = ["?", "i1", "u2", "i4", "i8", "f2", jnp.bfloat16, "f4", "f8", "c8"]
    with jax.enable_x64(is_wide):
        numbers = [
            *(np.array([[0, 1], [2, 1]]).astype(kind) for kind in kinds),
            jnp.full((2, 2), 2.0),
            jnp.full((2, 2), 3),
        ]
        for at, first in enumerate(numbers):
            for second in (first, numbers[at - 4]):
                found = einloom.jax.einsum("ij,jk,->ik", first, second, True)
                assert jax.typeof(found) == jax.typeof(jnp.multiply(first, second))
                assert_array_equal(found, np.matmul(np.asarray(first, found.dtype), np.asarray(second, found.dtype)))


@pytest.mark.parametrize(("given", "asked"), [("i1", "i4"), ("f4", "f8"), ("f8", "f4"), ("i1", "f2"), ("f2", "f4")])
def test_preferred_element_type(given, asked):
    x = np.array([[100, 1], [2, 3]], given)
    found, expected = (f("ij,jk", x, x, preferred_element_type=asked) for f in (einloom.jax.einsum, jnp.einsum))
    assert_array_equal(found, expected, strict=True)


def test_a_reverse_pass_is_one_call_for_all_gradients():
    equation, operands = cases.lattice(3, 2)
    loss = jax.value_and_grad(lambda tensors: einloom.jax.einsum(equation, *tensors))
    text = jax.jit(loss).lower(operands).as_text()
    assert text.count("custom_call @einloom_call") == 2 and "dot_general" not in text and "callback" not in text


def test_large_intermediates_are_kept_unless_there_is_a_limit():
    operands = matrices(4, side=400)
    expected = jax.grad(lambda xs: jnp.einsum(CHAIN, *xs))(operands)
    for limit, has_stages in [(None, True), ("4MiB", False)]:
        both = jax.value_and_grad(lambda xs, limit=limit: einloom.jax.einsum(CHAIN, *xs, memory_limit=limit))
        assert (str(jax.make_jaxpr(both)(operands)).count("einloom_einsum") > 1) == has_stages
        assert_allclose(jax.jit(both)(operands)[1], expected, atol=1e-8)


def test_other_devices_run_jaxs_own_steps():
    operands, plan = matrices(4), einloom.contract_path("ij,jk,kl,lm->im", *matrices(4))[1]
    for optimize in ("auto", cases.with_blocks(plan, {"i": 3, "k": 2})):
        ours = functools.partial(einloom.jax.einsum, "ij,jk,kl,lm->im", optimize=optimize, precision="highest")
        lowered = jax.jit(backwards(ours, [0, 1, 3], 0)).trace(*operands).lower(lowering_platforms=("cuda",))
        assert "HIGHEST" in lowered.as_text() and "einloom_call" not in lowered.as_text()
        call = jax.make_jaxpr(ours)(*operands).eqns[-1].params["call"]
        assert_allclose(_jax_primitives.pairwise(call, operands), np.linalg.multi_dot(operands))


def test_without_jit():
    operands = matrices(4)
    with jax.disable_jit():
        assert_allclose(
            *(jax.grad(functools.partial(f, CHAIN), (0, 1))(*operands) for f in (einloom.jax.einsum, jnp.einsum))
        )


def test_symbolic_shapes():
    (batch,), (a, b, x) = jax.export.symbolic_shape("batch"), matrices(3)
    loss = jax.jit(jax.grad(lambda xs: einloom.jax.einsum("bi,ij,jk,bk->", *xs, xs[0], optimize="greedy")))
    exported = jax.export.export(loss, disabled_checks=UNCHECKED)([jax.ShapeDtypeStruct((batch, 4), float), a, b])
    for rows in (x[:1], x[:3]):
        assert_allclose(exported.call([rows, a, b])[1], rows.T @ rows @ b.T)
    with pytest.raises(ValueError, match="the axes of one label have the lengths"):
        jax.eval_shape(functools.partial(einloom.jax.einsum, "i,i"), jax.ShapeDtypeStruct((batch,), float), x[0])


def test_an_exported_program_runs_in_another_process(tmp_path):
    pytest.importorskip("flatbuffers")
    loss = jax.jit(jax.grad(lambda x: einloom.jax.einsum("ij,jk,ki->", x, x, x)))
    (tmp_path / "loss").write_bytes(
        jax.export.export(loss, disabled_checks=UNCHECKED)(np.eye(2, dtype="f")).serialize()
    )
    program = f"""
import jax, einloom.jax, numpy as np
loss = jax.export.deserialize(bytearray(open({str(tmp_path / "loss")!r}, "rb").read()))
print(loss.call(np.array([[1, 2], [3, 4]], "f")).tolist())"""
    assert json.loads(in_a_new_process(program)) == [[21, 45], [30, 66]]


def test_the_persistent_cache(tmp_path):
    program = """
import jax, einloom.jax, numpy as np
jax.monitoring.register_event_listener(lambda event, **_: event.endswith("cache_hits") and print("hit"))
print(jax.jit(lambda x: einloom.jax.einsum("ij,jk,ki->", x, x, x))(np.diag([1.0, 2.0])))"""
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert [in_a_new_process(program, **cache).split() for _ in range(2)] == [["9.0"], ["hit", "9.0"]]


def test_on_several_devices():
    program = """
import jax, einloom.jax, numpy as np
from jax.sharding import AxisType, PartitionSpec as P
x, w = np.random.default_rng(0).normal(size=(2, 4, 4)).astype("f")
def results(einsum):
    def loss(x, w):
        return einsum("bi,ij,jk,bk->b", x, w, w, x)
    def gradients(function, x):
        return jax.jit(jax.grad(lambda x, w: function(x, w).sum(), (0, 1)))(x, w)
    with jax.set_mesh(jax.make_mesh((2,), ("b",), (AxisType.Auto,))):
        rows = jax.device_put(x, P("b"))
        found = [gradients(loss, rows), gradients(jax.shard_map(loss, in_specs=(P("b"), P()), out_specs=P("b")), rows)]
    with jax.set_mesh(jax.make_mesh((2,), ("b",), (AxisType.Explicit,))):
        found += [gradients(loss, x), (jax.jit(loss)(jax.device_put(x, P("b")), w), w)]
    return [*found, jax.pmap(lambda x: (loss(x, w), loss(x, w.T)))(np.stack([x, w]))]
for found, expected in zip(*(jax.tree.leaves(results(f)) for f in (einloom.jax.einsum, jax.numpy.einsum)), strict=True):
    np.testing.assert_allclose(found, expected, atol=1e-3)"""
    in_a_new_process(program, JAX_NUM_CPU_DEVICES="2")


def test_threads_that_start_under_xla_keep_subnormal_numbers():
    program = """
import jax, einloom, einloom.jax, numpy as np
einloom.set_num_threads(4)
x = np.random.default_rng(0).integers(1, 4, (600, 600)).astype("f")
einloom.jax.einsum("ij,jk->ik", x, x).block_until_ready()
assert (einloom.contract("ij,jk->ik", x * np.float32(2.0**-70), x * np.float32(2.0**-79)) > 0).all()"""
    in_a_new_process(program)


def run_text(text, shapes, *inputs):
    return jax.ffi.ffi_call("einloom_call", [jax.ShapeDtypeStruct(shape, inputs[0].dtype) for shape in shapes])(
        *inputs, call=text
    )


def test_stored_calls():
    value, gradients = (Path(__file__).parent / "fixtures/calls_v1.jsonl").read_text().splitlines()
    a, b, c, cotangent = matrices(4)
    assert_allclose(run_text(value, [(4, 4)], a, b, c)[0], a @ b @ c)
    assert_allclose(
        run_text(gradients, [(4, 4)] * 2, a, b, c, cotangent), [cotangent @ (b @ c).T, (a @ b).T @ cotangent]
    )


def test_the_handlers_errors_are_xlas():
    text, x = (Path(__file__).parent / "fixtures/calls_v1.jsonl").read_text().splitlines()[0], np.eye(4)
    for wrong, inputs, message in [
        (text.replace('"version":1', '"version":99'), [x] * 3, "version 99"),
        ("{", [x] * 3, "invalid call"),
        (text, [x] * 2, "operand"),
        (text, [x, x, x[:, :3]], "shape"),
        (text, [x, x, x.astype("D")], "cannot be read as"),
        (text, [x.astype("e")] * 3, "kernels"),
        (text.replace('"memory_limit":null', '"memory_limit":1'), [x] * 3, "limit"),
    ]:
        with pytest.raises(jax.errors.JaxRuntimeError, match=f"einloom: .*{message}"):
            jax.block_until_ready(run_text(wrong, [(4, 4)], *inputs))


def test_an_unknown_interface_is_refused_and_jax_goes_on(tmp_path):
    (tmp_path / "xla/ffi/api").mkdir(parents=True)
    (tmp_path / "xla/ffi/api/c_api.h").write_text("#define XLA_FFI_API_MAJOR 7\n#define XLA_FFI_API_MINOR 2\n")
    program = f"""
import jax, pytest
jax.ffi.include_dir = lambda: {str(tmp_path)!r}
with pytest.raises(ImportError, match="version 7.2, and einloom knows only 0.x"):
    import einloom.jax
assert jax.numpy.arange(3).sum() == 3"""
    in_a_new_process(program)


def test_mistakes():
    x = np.eye(2)
    with pytest.raises(ValueError, match="'j'"):
        einloom.jax.einsum("ij,jk", x, np.ones((3, 2)))
    with pytest.raises(TypeError, match="operand 1 must be an array"):
        einloom.jax.einsum("ij,j", x, [1, 2])
    with pytest.raises(NotImplementedError, match="no out="):
        einloom.jax.einsum("ij", x, out=x)
    with pytest.raises(ValueError, match="no method 'best'"):
        einloom.jax.einsum("ij,jk,kl", x, x, x, optimize="best")


def test_as_a_backend():
    import cotengra
    import opt_einsum
    import quimb.tensor

    equation, operands = cases.lattice(3, 2)
    expected = jax.grad(functools.partial(jnp.einsum, equation))(*operands)
    for contract in (opt_einsum.contract, cotengra.einsum):
        assert_allclose(
            jax.jit(jax.grad(functools.partial(contract, equation, backend="einloom.jax")))(*operands), expected
        )
    ising = quimb.tensor.TN2D_classical_ising_partition_function(4, 4, 0.3)
    expected = ising.contract(all)
    ising.apply_to_arrays(jnp.asarray)
    mantissa, exponent = ising.contract(all, backend="einloom.jax", strip_exponent=True)
    assert_allclose(mantissa * 10**exponent, expected)


def test_the_example_nears_the_ground_state():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/peps_jax.py"))
    exact, found = example["exact_energy"](), example["optimized_energy"]()
    assert exact <= found <= 0.99 * exact

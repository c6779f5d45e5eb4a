"""PyTorch's tensors as values."""

import numpy as np
import pytest

import cytdigest as td

torch = pytest.importorskip("torch")
digest_of = td.TDigest.from_values


@pytest.mark.parametrize(
    "name", ["bfloat16", "float16", "float32", "float8_e4m3fn", "int64", "bool"]
)
@pytest.mark.parametrize("size", [10, 30_000])
def test_every_type_is_read(rng, name, size):
    tensor = torch.from_numpy(rng.uniform(0, 100, (size, 2))).to(getattr(torch, name)).T
    assert digest_of(tensor) == digest_of(tensor.double().numpy())


@pytest.mark.filterwarnings("error")
def test_a_tensor_that_needs_a_gradient_is_read_and_keeps_it():
    weights = torch.tensor([1.0, 2, 3], requires_grad=True)
    loss = (weights**2).sum()
    digest = digest_of(weights * 2, weights)
    digest.add(loss)
    digest.update([loss, loss.bfloat16()])
    assert digest == digest_of([2, 4, 6, 14, 14, 14], [1, 2, 3, 1, 1, 1])
    assert digest.cdf(loss) == 1
    loss.backward()
    assert np.array_equal(weights.grad, [2, 4, 6])


def test_a_complex_tensor_is_refused():
    with pytest.raises(TypeError, match="real numbers"):
        digest_of(torch.tensor([1j]))

"""The loss as a PyTorch autograd function, for training networks on it. PyTorch is needed only for this module."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

try:
    import torch
except ImportError as error:
    raise ImportError(f"gofdm_native.torch needs PyTorch; install it with pip install torch ({error})") from None

from . import _checks
from ._backend.plan import Objective, Plan
from ._optimize.terms import Term

__all__ = ["loss", "term"]


class _Loss(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, grids: torch.Tensor, plan: Plan, objective: Any) -> torch.Tensor:
        values = grids if grids.is_cuda else grids.detach().resolve_conj().resolve_neg().numpy()
        losses, gradients = plan.loss_and_gradient(values, objective)
        gradients = torch.as_tensor(gradients)
        context.save_for_backward((gradients if grids.is_complex() else gradients.real).to(grids.dtype))
        return torch.as_tensor(losses, dtype=grids.real.dtype, device=grids.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, by_losses: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return by_losses[..., None, None, None] * context.saved_tensors[0], None, None


def loss(grids: torch.Tensor, plan: Plan, objective: Objective | Sequence[Objective] | None = None) -> torch.Tensor:
    """The plan's loss in dB, w·APSL + (1 − w)·CPSL + σ·max(PAPR − limit, 0), with its native gradient.

    Args:
        grids: A complex or real tensor as (D, K, M), or as (B, D, K, M) for a batch. A CUDA tensor needs a CUDA plan.
        plan: Its `dtype` is the precision of the arithmetic, so `gradcheck` needs "complex128".
        objective: By default `Objective()`. A batch takes one for all its grids, or a list of B.

    Returns:
        A real tensor on the grids' device: a scalar, or (B,) for a batch. It can be differentiated once.

    Raises:
        TypeError: If `grids` is not a tensor of 32- or 64-bit floating-point parts.
        ValueError: If the shape is wrong, a value is not finite or a group is silent.

    Examples:
        >>> import torch
        >>> from gofdm_native.torch import loss
        >>> plan = gofdm.Plan(gofdm.Scenario(groups=2, subcarriers=12, fft_size=64))
        >>> grids = torch.randn(3, 2, 4, 12, dtype=torch.complex64, requires_grad=True)
        >>> loss(grids, plan, gofdm.Objective(norm=16)).sum().backward()
        >>> tuple(grids.grad.shape)
        (3, 2, 4, 12)
    """
    if not isinstance(grids, torch.Tensor):
        raise TypeError(f"grids must be a torch.Tensor, not {_checks.brief(grids)}")
    if grids.dtype not in (torch.complex64, torch.complex128, torch.float32, torch.float64):
        raise TypeError(f"grids must be complex64, complex128, float32 or float64, not {grids.dtype}")
    result: torch.Tensor = _Loss.apply(grids, _checks.instance("plan", plan, Plan), objective)  # type: ignore[no-untyped-call]
    return result


def term(name: str, function: Callable[[torch.Tensor], torch.Tensor], weight: float = 1.0) -> Term:
    """A `Term` for `optimize` from a PyTorch function, whose gradient autograd finds.

    Args:
        name: As `Term` has it.
        function: Takes one complex (D, K, M) tensor on the optimiser's device, and returns a real scalar.
        weight: In dB for each unit of its value.

    Returns:
        The term.

    Raises:
        TypeError: If the name is not text, or the function cannot be called.

    Examples:
        >>> from gofdm_native.torch import term
        >>> ripple = term("ripple", lambda grid: (grid.abs() ** 2).var() / (grid.abs() ** 2).mean() ** 2, weight=10)
        >>> scenario = gofdm.Scenario(groups=2, subcarriers=12, fft_size=64)
        >>> gofdm.optimize(scenario, terms=[ripple], effort="quick").feasible
        True
    """

    def with_gradient(grid: Any) -> tuple[float, Any]:
        with torch.enable_grad():
            value = function(tensor := torch.from_dlpack(grid).requires_grad_())  # type: ignore[attr-defined]
        if not isinstance(value, torch.Tensor) or value.numel() != 1 or value.is_complex() or not value.requires_grad:
            raise TypeError(
                f"the term {name!r} must return one real tensor that depends on the grid, not {_checks.brief(value)}"
            )
        gradient = torch.autograd.grad(value, tensor)[0].resolve_conj()
        return value.item(), gradient if gradient.is_cuda else gradient.numpy()

    return replace(Term(name, function, weight), function=with_gradient)  # type: ignore[arg-type]

"""PyTorch's DistributedDataParallel on uneven batches. It needs the extra `torch`.

sampler    `BalancedSampler`, which is all that a program uses
epoch      one pass over the data: the batches that a loader has asked for, and the shares of those to come
splitting  where the shares come from: a Balancer on rank 0, or the plan of the launch
stopwatch  a step's time without the waits for other ranks
ranks      what the ranks tell each other, errors included

May import: no folder beside it.
"""

from importlib.util import find_spec

if find_spec("torch") is None:
    raise ModuleNotFoundError(
        "hetoptd.balance.torch needs PyTorch; install it, or run pip install '.[torch]' in the checkout", name="torch"
    )

from hetoptd.balance.torch.sampler import BalancedSampler

__all__ = ["BalancedSampler"]

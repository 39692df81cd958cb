"""The batch sampler that a training loop uses."""

import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel

from hetopt.errors import BadInput
from hetopt.goal import Goal
from hetopt.request import real_number, size_of, whole_number
from hetoptd.balance.balancer import Balancer
from hetoptd.balance.batches import Batch, cut
from hetoptd.balance.torch.epoch import Epoch
from hetoptd.balance.torch.ranks import Ranks
from hetoptd.balance.torch.splitting import BalancerShares, LaunchShares
from hetoptd.balance.torch.stopwatch import Stopwatch

T = TypeVar("T")


class _CommonArguments(NamedTuple):
    """What all ranks must agree on, or they would cut the data differently, or wait for each other in vain."""

    length: int
    batch_size: int
    min_share: int
    warmup: int
    every: int
    shuffle: bool
    seed: int
    drop_last: bool
    launched: bool


class BalancedSampler:
    """Gives each rank its share of every global batch of `batch_size`, out of `length` samples.

        sampler = BalancedSampler(len(dataset), 512, model)
        loader = DataLoader(dataset, batch_sampler=sampler)
        while sampler.epoch < epochs:
            for inputs, targets in sampler.steps(loader):
                optimizer.zero_grad()
                (criterion(model(inputs), targets) * sampler.loss_weight).backward()
                optimizer.step()

    Under `hetopt run` or the Slurm plugin it follows the launch's plan and reports the typical step, unless `launched`
    is False. Otherwise it follows a Balancer, to which `goal` and `keywords` go; only rank 0's count. Each rank may
    name its `processor`. The first `warmup` steps of the process teach nothing, and then one in `every` does.

    Making it, `steps`, `load_state_dict` and `save` are collective, and their errors are raised on every rank.
    """

    def __init__(
        self,
        length: int,
        batch_size: int,
        model: DistributedDataParallel,
        goal: Goal | None = None,
        *,
        shuffle: bool = True,
        seed: int = 0,
        drop_last: bool = False,
        min_share: int = 1,
        warmup: int = 2,
        every: int = 1,
        launched: bool | None = None,
        processor: str | None = None,
        **keywords: Any,
    ) -> None:
        self._ranks = ranks = Ranks()
        self._model = model

        def read() -> tuple[_CommonArguments, str]:
            _check_model(model, ranks.count)
            if whole_number(every) < 1:
                raise BadInput(f"every is {every}; give a number of steps from 1 up")
            follows = bool(os.environ.get("HETOPT_SHARE")) if launched is None else launched
            sizes = whole_number(length), size_of(batch_size), max(whole_number(min_share), 1)
            common = _CommonArguments(
                *sizes,
                whole_number(warmup),
                whole_number(every),
                bool(shuffle),
                whole_number(seed),
                bool(drop_last),
                bool(follows),
            )
            return common, processor or os.environ.get("HETOPT_PROCESSOR") or f"rank{ranks.rank}"

        arguments_by_rank, names = zip(*ranks.each(read), strict=True)
        self._common = common = _agreed(arguments_by_rank)
        self._source: BalancerShares | LaunchShares
        if common.launched:
            self._source = LaunchShares(ranks, common.batch_size)
        else:
            self._source = BalancerShares(
                ranks, lambda: Balancer(common.batch_size, names, goal, min_share=common.min_share, **keywords)
            )
        self._epoch = self._consumed = self._full_steps = 0
        self._running: Epoch | None = None
        self._batch: Batch | None = None
        self.energy_j: float | None = None
        """Set it in a step if the program knows this rank's dynamic energy for that step."""
        self.time_s: float | None = None
        """This rank's time in the last step that was learned from, without waiting."""

    @property
    def epoch(self) -> int:
        """From 0. It goes up when `steps` reaches the end of the data."""
        return self._epoch

    @property
    def loss_weight(self) -> float:
        """Multiply this step's mean loss by it, and DDP's gradient is that of the mean over the global batch."""
        return self._current().loss_weight(self._ranks.rank)

    @property
    def shares(self) -> tuple[int, ...]:
        """Every rank's number of samples in this step."""
        return self._current().shares

    @property
    def setting(self) -> str:
        """This rank's in this step. Applying it is up to the program."""
        return self._current().settings[self._ranks.rank]

    def set_epoch(self, epoch: int) -> None:
        """Go to the start of another epoch. Naming the current one changes nothing, so a resumed one goes on."""
        if (epoch := whole_number(epoch)) != self._epoch:
            self._epoch, self._consumed, self._running = epoch, 0, None

    def steps(self, loader: Iterable[T]) -> Iterator[T]:
        """The loader's batches to the end of the epoch. Each pass of the loop is timed, and may change later shares."""
        self._ranks.each(lambda: self._check_loader(loader))
        common = self._common
        self._running = epoch = Epoch(
            self._order(), self._spans(), self._source.split, self._ranks.rank, common.min_share
        )
        stopwatch = Stopwatch(next(self._model.parameters()).device)
        try:
            with stopwatch.watching(self._model):
                stopwatch.start()
                for number, data in enumerate(loader):
                    if number == 0 and getattr(loader, "num_workers", None):
                        stopwatch.start()  # Starting the workers is no part of a step.
                    self._batch = batch = epoch.take()
                    self._consumed, self.energy_j = batch.start + batch.size, None
                    yield data
                    if self._running is not epoch:
                        raise BadInput("the sampler was moved or restarted inside its loop; leave the loop with break")
                    self._learn(epoch, batch, stopwatch)
                    stopwatch.start()
            if epoch.is_over:  # A loader that was cut short leaves the rest for the next call.
                self.set_epoch(self._epoch + 1)
        finally:
            if self._running is epoch:
                self._running = None
            if isinstance(self._source, LaunchShares):
                self._source.report()

    def __iter__(self) -> Iterator[list[int]]:
        if self._running is None:
            raise BadInput("the sampler must see each step; write `for batch in sampler.steps(loader)`")
        yield from self._running.issue()

    def __len__(self) -> int:
        """The steps of the running loop, or else of the next."""
        return len(self._spans() if self._running is None else self._running)

    def state_dict(self) -> dict[str, Any]:
        """Plain values for a checkpoint. The current step counts as done. Only rank 0's has what was learned."""
        return {
            "length": self._common.length,
            "shuffle": self._common.shuffle,
            "seed": self._common.seed,
            "epoch": self._epoch,
            "consumed": self._consumed,
            "balancer": self._source.state() if isinstance(self._source, BalancerShares) else None,
        }

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from rank 0's state, in its order of samples. The ranks and the batch size may have changed."""
        place = self._ranks.from_first(lambda: self._place_in(state))
        assert place is not None
        if isinstance(self._source, BalancerShares):
            self._source.restore(state["balancer"] if self._ranks.rank == 0 else None)
        self._common, self._epoch, self._consumed = place
        self._running = None

    def save(self, path: str | os.PathLike[str] | None = None, *, app: str | None = None) -> None:
        """As `Balancer.save`, from rank 0. Under a launch's plan it does nothing, since the launch keeps the times."""
        if isinstance(self._source, BalancerShares):
            self._source.save(path, app)

    def _learn(self, epoch: Epoch, batch: Batch, stopwatch: Stopwatch) -> None:
        if batch.size != self._common.batch_size:
            return  # It has shapes of its own, which cost more the first time.
        since_warmup = self._full_steps - self._common.warmup
        self._full_steps += 1
        if since_warmup < 0 or since_warmup % self._common.every:
            return
        self.time_s = stopwatch.stop()
        energy_j = None if self.energy_j is None else real_number(self.energy_j)
        if isinstance(self._source, LaunchShares):
            self._source.observe(batch, self.time_s, energy_j)
        elif (first_batch := self._source.observe(batch, self.time_s, energy_j, epoch.issued)) is not None:
            epoch.change(self._source.split, first_batch)

    def _order(self) -> torch.Tensor:
        if not self._common.shuffle:
            return torch.arange(self._common.length, device="cpu")
        generator = torch.Generator().manual_seed(self._common.seed + self._epoch)
        return torch.randperm(self._common.length, generator=generator, device="cpu")

    def _spans(self) -> list[range]:
        common = self._common
        least_size = common.min_share * self._ranks.count
        return cut(self._consumed, common.length, common.batch_size, least_size, drop_last=common.drop_last)

    def _current(self) -> Batch:
        if self._batch is None:
            raise BadInput("no step has begun; ask inside `for batch in sampler.steps(loader)`")
        return self._batch

    def _check_loader(self, loader: object) -> None:
        if getattr(loader, "batch_sampler", self) is not self:
            raise BadInput("the loader has another sampler; make it as DataLoader(dataset, batch_sampler=sampler)")
        if not getattr(loader, "in_order", True):
            raise BadInput("with in_order=False the ranks would train on different batches; leave it out")

    def _place_in(self, state: Mapping[str, Any]) -> tuple[_CommonArguments, int, int]:
        if not isinstance(state, Mapping) or not self.state_dict().keys() <= state.keys():
            raise BadInput("this is not a sampler's state; give what state_dict() returned")
        if state["length"] != self._common.length:
            raise BadInput(
                f"the state is of {state['length']} samples, not {self._common.length}; for other data use set_epoch()"
            )
        common = self._common._replace(shuffle=bool(state["shuffle"]), seed=whole_number(state["seed"]))
        return common, whole_number(state["epoch"]), whole_number(state["consumed"])


def _check_model(model: DistributedDataParallel, rank_count: int) -> None:
    # Not by its type, since torch.compile wraps it.
    if not (hasattr(model, "module") and hasattr(model, "no_sync") and hasattr(model, "process_group")):
        raise BadInput(f"the model is a {type(model).__name__}; give the DistributedDataParallel that wraps it")
    if dist.get_world_size(model.process_group) != rank_count:
        raise BadInput("the model's process group has only some of the ranks; give DDP the default group")


def _agreed(arguments_by_rank: tuple[_CommonArguments, ...]) -> _CommonArguments:
    common, count = arguments_by_rank[0], len(arguments_by_rank)
    for rank, others in enumerate(arguments_by_rank):
        for name, first, other in zip(_CommonArguments._fields, common, others, strict=True):
            if first != other:
                raise BadInput(f"{name} is {first} on rank 0 but {other} on rank {rank}; give every rank the same")
    for name, value in (("length", common.length), ("batch_size", common.batch_size)):
        if value < common.min_share * count:
            raise BadInput(
                f"a {name} of {value} cannot give {count} ranks {common.min_share} sample(s) each; use fewer ranks"
            )
    if common.drop_last and common.length < common.batch_size:
        raise BadInput(f"drop_last leaves nothing of {common.length} samples; use a batch size of at most that")
    return common

"""One rank's pass over an epoch, or over the rest of one.

A DataLoader asks for batches before the loop needs them, and on some ranks further ahead than on others. All ranks must
cut a batch alike, so new shares hold only from a batch that no rank has issued yet.
"""

from collections import deque
from collections.abc import Iterator, Sequence

import torch

from hetopt.errors import BadInput
from hetoptd.balance.batches import Batch, fit
from hetoptd.balance.torch.splitting import BatchSplit


class Epoch:
    def __init__(
        self, order: torch.Tensor, spans: Sequence[range], split: BatchSplit, rank: int, min_share: int
    ) -> None:
        self._order, self._spans, self._rank, self._min_share = order, spans, rank, min_share
        self._split = split
        self._changes: dict[int, BatchSplit] = {}
        self._waiting: deque[Batch] = deque()
        self.issued = 0

    def __len__(self) -> int:
        return len(self._spans)

    @property
    def is_over(self) -> bool:
        return self.issued == len(self._spans) and not self._waiting

    def issue(self) -> Iterator[list[int]]:
        """This rank's samples of each batch, for the loader."""
        while self.issued < len(self._spans):
            span, self._split = self._spans[self.issued], self._changes.pop(self.issued, self._split)
            batch = Batch(span.start, fit(self._split.shares, len(span), self._min_share), self._split.settings)
            self._waiting.append(batch)
            self.issued += 1
            places = batch.places(self._rank)
            yield self._order[places.start : places.stop].tolist()

    def take(self) -> Batch:
        """The batch that the loader has just delivered."""
        if not self._waiting:
            raise BadInput("the loader's batches are not this sampler's; make it as DataLoader(batch_sampler=sampler)")
        return self._waiting.popleft()

    def change(self, split: BatchSplit, first_batch: int) -> None:
        self._changes[first_batch] = split

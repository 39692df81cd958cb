"""Two ranks with a BalancedSampler, in only what 89fd872 offers. Rank 0 prints its samples to the epoch's end, as JSON.

sample.py begin FOLDER     start from profiles, and write a checkpoint in the second epoch; print what follows it
sample.py resume FOLDER    know nothing but that checkpoint
"""

import gc
import json
import os
import sys
from pathlib import Path

import torch
import torch.distributed as dist
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DataLoader

from hetopt import Profile
from hetoptd.balance.torch import BalancedSampler


def train(action, checkpoint):
    profiles = {"rank0": Profile([1, 40], [0.003, 0.12]), "rank1": Profile([1, 40], [0.001, 0.04])}
    keywords = {"seed": 7, "profiles": profiles} if action == "begin" else {}
    # No step is learned from, since real times would differ from run to run.
    sampler = BalancedSampler(200, 40, DistributedDataParallel(torch.nn.Linear(1, 1)), warmup=1000, **keywords)
    loader = DataLoader(range(200), batch_sampler=sampler)
    if action == "begin":
        sampler.set_epoch(1)
        for step, _ in enumerate(sampler.steps(loader)):
            if step == 1:
                break
        if dist.get_rank() == 0:
            torch.save({"sampler": sampler.state_dict()}, checkpoint)
    else:
        sampler.load_state_dict(torch.load(checkpoint)["sampler"])
    return {"epoch": sampler.epoch, "batches": [batch.tolist() for batch in sampler.steps(loader)]}


action, folder = sys.argv[1:]
child = os.fork()
os.environ["GLOO_SOCKET_IFNAME"] = "lo"
# Through a file, since PyTorch's TCP store listens on every interface.
dist.init_process_group("gloo", f"file://{folder}/{action}.store", rank=int(child == 0), world_size=2)
seen = train(action, Path(folder, "checkpoint.pt"))
gc.collect()  # A DDP model that outlives its group can hang as it is freed.
dist.barrier()
dist.destroy_process_group()
if child:
    print(json.dumps(seen))
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

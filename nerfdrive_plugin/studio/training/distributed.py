"""Several processes that keep one set of parameters, by summing their gradients at every step."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TypeVar

import torch
import torch.distributed as dist
from nerfstudio.utils.comms import get_world_size

T = TypeVar("T")


class PeerLost(Exception):
    """Another process has died or cannot be reached."""


def join_torchrun() -> None:
    """Joins the processes that `torchrun` started, if it did. `--machine.num-devices` does this by itself."""
    if int(os.environ.get("WORLD_SIZE", "1")) > 1 and not dist.is_initialized():
        if torch.cuda.is_available():
            torch.cuda.set_device(int(os.environ["LOCAL_RANK"]))
        dist.init_process_group(
            "cpu:gloo,cuda:nccl" if torch.cuda.is_available() else "gloo", timeout=timedelta(hours=1)
        )


def from_first(value: T) -> T:
    """The first process's `value`, in every process."""
    box = [value]
    if get_world_size() > 1:
        with _peers():
            dist.broadcast_object_list(box)
    return box[0]


def copy_from_first(tensors: Iterable[torch.Tensor]) -> None:
    if get_world_size() > 1:
        with _peers():
            for tensor in tensors:
                dist.broadcast(tensor.data, 0)


def average(parameters: list[torch.nn.Parameter], values: list[float], device: str) -> list[float]:
    """Averages the parameters' gradients in place, and `values` with them, in one message."""
    if get_world_size() == 1:
        return values
    if all(parameter.grad is None for parameter in parameters):  # The processes agree on which steps are such.
        parameters = []
    gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in parameters]
    flat = torch.cat([gradient.flatten() for gradient in gradients] + [torch.tensor(values, device=device)])
    with _peers():
        dist.all_reduce(flat)
    *parts, averaged = (flat / get_world_size()).split([p.numel() for p in parameters] + [len(values)])
    for parameter, part in zip(parameters, parts):
        parameter.grad = part.view_as(parameter)
    return averaged.tolist()


def average_rows(indices: torch.Tensor, rows: torch.Tensor, values: torch.Tensor) -> tuple[torch.Tensor, ...]:
    """The mean over all processes of a table and a column that are zero but at `indices`, in the same sparse form."""
    if (count := get_world_size()) == 1:
        return indices, rows, values
    indices = indices[values != 0]
    rows = torch.cat([rows, values[:, None]], dim=1)[values != 0]
    with _peers():
        sizes = [int(size) for size in _gathered(indices.new_tensor([len(indices)]))]
        spare = max(sizes) - len(indices)
        all_indices = _gathered(torch.cat([indices, indices.new_zeros(spare)]))
        all_rows = _gathered(torch.cat([rows, rows.new_zeros(spare, rows.shape[1])]))
    union, places = torch.cat([part[:size] for part, size in zip(all_indices, sizes)]).unique(return_inverse=True)
    total = rows.new_zeros(len(union), rows.shape[1])
    for place, part in zip(places.split(sizes), all_rows):  # One process at a time: the same sum everywhere.
        total.index_add_(0, place, part[: len(place)])
    return union, total[:, :-1] / count, total[:, -1] / count


def _gathered(tensor: torch.Tensor) -> list[torch.Tensor]:
    parts = [torch.empty_like(tensor) for _ in range(get_world_size())]
    dist.all_gather(parts, tensor)
    return parts


@contextmanager
def _peers() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise PeerLost(str(error)) from None

"""A GPU that is not there: storages are marked as on it, a mix raises, and waits for it are counted.

Of gsplat, only the compiled `_C` is replaced, by its own projection in torch and by plain blending.
"""

import sys
from types import SimpleNamespace

import torch
import torch.nn.functional as F
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

from nerfdrive_plugin.scene.formulas import MIN_ALPHA

GPU = torch.device("cuda", 0)
MIN_LIGHT = 1e-4
"""gsplat blends a pixel no further once so little is left."""
WAITS = {
    "item",
    "tolist",
    "__bool__",
    "__float__",
    "__int__",
    "__index__",
    "nonzero",
    "unique",
    "equal",
    "masked_select",
}
MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "backward", "__deepcopy__"}


def is_there(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def put_there(result):
    for tensor in tree_leaves(result):
        if isinstance(tensor, torch.Tensor):
            tensor.untyped_storage().on_gpu = True
    return result


class StandIn(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.waits, self.backward_in_autocast = [], False

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), func.__name__
        tensors = [value for value in tree_leaves((args, kwargs)) if isinstance(value, torch.Tensor)]
        there = any(map(is_there, tensors))
        if name == "__get__" and there and (answer := {"device": GPU, "is_cuda": True}.get(func.__self__.__name__)):
            return answer
        if name in ("to", "cpu", "cuda"):
            return self._move(name, *args, **kwargs)
        if name in ("_parse_to", "device"):
            return func(*args, **kwargs)
        if there and name in ("numpy", "__array__"):
            raise TypeError("a tensor on the GPU cannot become an array")
        self.backward_in_autocast |= name == "backward" and torch.is_autocast_enabled()
        strangers = [tensor for tensor in tensors if tensor.dim() and not is_there(tensor)]
        if name in ("__getitem__", "__setitem__") and is_there(args[0]):
            indices = [part for part in tree_leaves(args[1]) if isinstance(part, torch.Tensor)]
            self.waits += [name] * any(index.dtype == torch.bool or not is_there(index) for index in indices)
        elif there and strangers and name not in MAY_MIX:
            raise RuntimeError(f"{name} got tensors on both devices")
        self.waits += [name] * (there and name in WAITS)
        if kwargs.get("device") is not None:
            there, kwargs["device"] = "cuda" in str(kwargs["device"]), "cpu"
            self.waits += [name] * (there and name in ("tensor", "as_tensor"))
        result = func(*args, **kwargs)
        return put_there(result) if there and name not in MAY_MIX else result

    def _move(self, name, tensor, *args, **kwargs):
        if name == "to" and args and isinstance(args[0], torch.Tensor):
            args = GPU if is_there(args[0]) else "cpu", args[0].dtype, *args[1:]
        copy = kwargs.pop("copy", False)
        device, dtype, quiet, _ = torch._C._nn._parse_to(*args, **kwargs) if name == "to" else (name, None, False, None)
        there = is_there(tensor) if device is None else "cuda" in str(device)
        self.waits += [name] * (there != is_there(tensor) and not (quiet and there))
        result = tensor.to(dtype=dtype or tensor.dtype, copy=copy or there != is_there(tensor))
        return put_there(result) if there else result


def install(mode, built=True):
    import gsplat  # noqa: F401  Before there seems to be a GPU.
    import nerfstudio.scripts.train  # noqa: F401

    cuda = torch.cuda
    cuda.is_available, cuda.is_current_stream_capturing = lambda: True, lambda: False
    cuda.get_device_name = lambda *_: "a stand-in GPU"
    cuda.set_device = cuda.manual_seed_all = cuda.synchronize = lambda *_: None
    if hasattr(torch, "accelerator"):
        torch.accelerator.current_stream = lambda: SimpleNamespace(is_capturing=lambda: False)
    cuda.max_memory_allocated = lambda *_: 0
    sys.modules["gsplat.cuda._backend"] = SimpleNamespace(_C=Kernels(mode) if built else None)


def kernel(method):
    def call(self, *args):
        with torch._C.DisableTorchFunction(), torch.enable_grad():
            tensors = [value for value in args if isinstance(value, torch.Tensor)]
            assert all(tensor.is_contiguous() for tensor in tensors)
            assert method.__name__.endswith("bwd") or all(map(is_there, tensors))
            result = method(self, *(value.detach() if isinstance(value, torch.Tensor) else value for value in args))
            if isinstance(result, tuple):
                result = tuple(part if part is None else part.detach().contiguous().clone() for part in result)
            return put_there(result)

    return call


class Kernels:
    CameraModelType = PINHOLE = "pinhole"

    def __init__(self, mode):
        self.mode = mode

    def _project(self, means, covars, _quats, _scales, viewmats, Ks, width, height, *rest):
        from gsplat.cuda._torch_impl import _fully_fused_projection

        full = covars[:, [0, 1, 2, 1, 3, 4, 2, 4, 5]].view(-1, 3, 3)
        return _fully_fused_projection(means, full, viewmats, Ks, width, height, *rest)

    @kernel
    def fully_fused_projection_fwd(self, *args):
        return self._project(*args[:11])

    @kernel
    def fully_fused_projection_bwd(self, means, covars, *args):
        outputs = self._project(means.requires_grad_(), covars.requires_grad_(), *args[:7])[1:4]
        return *torch.autograd.grad(outputs, (means, covars), args[11:14]), None, None, None

    @kernel
    def isect_tiles(self, means2d, radii, depths, *_):
        """As one tile. The real one waits to learn how many pairs there are."""
        self.mode.waits.append("isect_tiles")
        order = depths[0].argsort(stable=True)
        return radii, order[radii[0, order] > 0], order[radii[0, order] > 0].int()

    @kernel
    def isect_offset_encode(self, _, cameras, across, down):
        return torch.zeros(cameras, down, across, dtype=torch.int32)

    def _draw(self, means2d, conics, colors, opacities, _backgrounds, _masks, width, height, _size, _offsets, order):
        """The picture, its alpha, and each pair's splat and offset."""
        splat, pixel = pairs_that_show(means2d[0], conics[0], opacities[0], width, height, order)
        offsets = offsets_of(means2d[0], splat, pixel, width)
        alpha = alpha_of(conics[0], opacities[0], splat, offsets)
        weights = alpha * light_before(alpha, pixel)
        values = F.pad(colors[0], (0, 1), value=1.0).index_select(0, splat)
        sums = values.new_zeros(height * width, values.shape[1]).index_add(0, pixel, weights[:, None] * values)
        sums = sums.view(1, height, width, -1)
        return sums[..., :-1], sums[..., -1:], splat, offsets

    @kernel
    def rasterize_to_pixels_fwd(self, *args):
        with torch.no_grad():
            image, alpha, _, _ = self._draw(*args)
        return image, alpha, alpha[..., 0].int()

    @kernel
    def rasterize_to_pixels_bwd(self, *args):
        leaves = [value.requires_grad_() for value in args[:4]]
        image, alpha, splat, offsets = self._draw(*args[:11])
        *gradients, by_pair = torch.autograd.grad((image, alpha), (*leaves, offsets), args[13:15])
        return torch.zeros_like(args[0]).index_add(1, splat, by_pair.abs()[None]), *gradients

    @kernel
    def rasterize_to_indices_in_range(self, start, end, light, means2d, conics, opacities, width, height, *tiles):
        size, _, order = tiles
        order = order[start * size**2 : end * size**2]
        splat, pixel = pairs_that_show(means2d[0], conics[0], opacities[0], width, height, order)
        is_lit = light.flatten()[pixel] > 0
        self.mode.most_pairs = max(getattr(self.mode, "most_pairs", 0), int(is_lit.sum()))
        return splat[is_lit], pixel[is_lit]


@torch.no_grad()
def pairs_that_show(means2d, conics, opacities, width, height, order):
    """Each splat of `order` with each pixel in which it is neither too faint nor hidden. By pixel, the nearest first.

    Every splat at every pixel would take minutes over a scene that was made whole.
    """
    order = order.long()
    a, b, c = conics[order].T
    variances = torch.stack([c, a], dim=1) / (a * c - b * b)[:, None]
    reach = (2 * (opacities[order, None] / MIN_ALPHA).log().clamp(min=0) * variances).sqrt()
    size = torch.tensor([width, height])
    low = (means2d[order] - reach - 0.5).ceil().clamp(min=0).minimum(size).long()
    high = (means2d[order] + reach + 0.5).floor().clamp(min=0).minimum(size).long()
    columns, rows = (high - low).clamp(min=0).T
    counts = columns * rows
    place = torch.repeat_interleave(counts)
    in_box = torch.arange(len(place)) - (counts.cumsum(0) - counts)[place]
    first_pixel = low[:, 1] * width + low[:, 0]
    pixel = first_pixel[place] + in_box // columns[place] * width + in_box % columns[place]
    splat = order[place]

    alpha = alpha_of(conics, opacities, splat, offsets_of(means2d, splat, pixel, width))
    strong = (alpha >= MIN_ALPHA).nonzero()[:, 0]
    strong = strong[pixel[strong].argsort(stable=True)]
    shown = strong[light_before(alpha[strong], pixel[strong]) > MIN_LIGHT]
    return splat[shown], pixel[shown]


def offsets_of(means2d, splat, pixel, width):
    return torch.stack([pixel % width, pixel // width], dim=1) + 0.5 - means2d.index_select(0, splat)


def alpha_of(conics, opacities, splat, offsets):
    (a, b, c), (x, y) = conics.index_select(0, splat).T, offsets.T
    return opacities.index_select(0, splat) * torch.exp(-0.5 * (a * x * x + c * y * y) - b * x * y)


def light_before(alpha, pixel):
    """The transmittance in front of each pair."""
    lost = -torch.log1p(-alpha.double().clamp(max=1 - 1e-9))
    before = lost.cumsum(0) - lost
    _, run, lengths = pixel.unique_consecutive(return_inverse=True, return_counts=True)
    return (before[lengths.cumsum(0) - lengths][run] - before).exp().float()

"""As many threads as there are free cores.

Threads that share a core with another program make the whole pool wait for them, at every one of a step's many joins.
"""

import time

import psutil
import torch

INTERVAL_S = 1.0
"""Between looks at the machine's load."""


class ThreadGovernor:
    def __init__(self) -> None:
        self.most = torch.get_num_threads()
        self._process = psutil.Process()
        self._last = self._sample()

    def adjust(self) -> None:
        if self.most == 1 or time.monotonic() - self._last[0] < INTERVAL_S:
            return
        before = self._last
        self._last = self._sample()
        elapsed, idle, own = (now - then for now, then in zip(self._last, before))
        torch.set_num_threads(threads_for(free_cores=(idle + own) / elapsed, most=self.most))

    def release(self) -> None:
        torch.set_num_threads(self.most)

    def _sample(self) -> tuple[float, float, float]:
        """The clock, the idle time of the cores that this process may use, and its own time."""
        cores = psutil.cpu_times(percpu=True)
        allowed = self._process.cpu_affinity() if hasattr(self._process, "cpu_affinity") else range(len(cores))
        idle = sum(cores[i].idle + getattr(cores[i], "iowait", 0.0) for i in allowed if i < len(cores))
        return time.monotonic(), idle, time.process_time()


def threads_for(free_cores: float, most: int) -> int:
    """A core counts as free if others use under 40% of it."""
    return max(1, min(most, int(free_cores + 0.4)))

"""How much memory a process has needed."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path


def fresh_processes() -> ProcessPoolExecutor:
    """One job at a time, each in a new process, whose peak is then that job's alone."""
    return ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)


def peak_memory_mib(pid: int | None = None) -> float:
    """The most that it, by default this one, has held in RAM. Linux only."""
    status = Path(f"/proc/{pid or 'self'}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024

"""How much memory a process has needed."""

from pathlib import Path


def peak_memory_mib(pid: int | None = None) -> float:
    """The most that it, by default this one, has held in RAM. Linux only."""
    status = Path(f"/proc/{pid or 'self'}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024

"""The process that a setting is in force for. Once it is gone, anyone may restore the setting."""

from typing import NamedTuple

from hetopt.host import proc


class Holder(NamedTuple):
    pid: int
    started: str
    """With `boot` and `namespace`, this tells the process from a later one with its id."""
    boot: str
    namespace: int
    job: str = ""
    """Its Slurm job, if the plugin applied the setting."""

    @classmethod
    def of(cls, pid: int, job: str = "") -> "Holder":
        """`started` is empty if the process has ended, even if nobody has collected it yet."""
        status = proc.status_of(pid)
        started = status.started if status and not status.has_ended else ""
        return cls(pid, started, proc.boot_id(), proc.pid_namespace(), job)

    def __str__(self) -> str:
        return f"job {self.job}" if self.job else f"process {self.pid}"

    def is_gone(self) -> bool:
        """A process in another container cannot be looked for, and counts as there."""
        now = Holder.of(self.pid, self.job)
        return now.boot != self.boot or (now.namespace == self.namespace and (now != self or not now.started))

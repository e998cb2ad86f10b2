"""What starts a run and says how it has ended. The suite has a referee of its own."""

from functools import partial

from deferred_service.runs import Process
from deferred_service.sweeps._files import Result
from deferred_service.sweeps._job import Order, run_job


class Referee:
    """It lives beside the run's process. What lies in `kept` at the end is stored with the run."""

    def __init__(self, process: Process, order: Order) -> None:
        self.process, self.order, self.kept = process, order, process.work

    def start(self) -> None:
        order = self.order
        self.process.start_call(partial(run_job, order, self.kept), order.job.seed, order.libraries)

    def result(self, status: int | None) -> Result | None:
        """Return None while the run goes on, or if its process has died without a word."""
        found: Result | None = self.process.told("result")
        return found

    def stop(self) -> None:
        self.process.stop()

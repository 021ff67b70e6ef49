"""Pricing in this process, for `strikegrid price`."""

from app.commands.display import Show
from schemas.documents import read_json
from schemas.request import read_request
from schemas.result import Result, RunningEstimate
from workers.pricers.choice import plan
from workers.pricers.control import Control
from workers.pricers.driver import drive
from workers.settings import Settings


class _Showing(Control):
    def __init__(self, threads: int, memory: int, show: Show) -> None:
        super().__init__(threads, memory)
        self._show = show

    def report(self) -> None:
        self._show(
            self.progress, self.estimate and RunningEstimate(price=self.estimate.value, error=self.estimate.error)
        )


def price(body: bytes, settings: Settings, threads: int, show: Show) -> Result:
    return drive(plan(read_request(read_json(body))), _Showing(threads, settings.job_memory, show))

"""The threads that share a sweep's batches, and the calls that let the sweep be stopped."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

Batch = TypeVar("Batch")
Done = TypeVar("Done")
FEWEST_SHARED = 3  # batches; fewer are done before the threads have started


class Crew(NamedTuple):
    checkpoint: Callable[[], None]  # raises to stop the work, and is only ever called by the caller's thread
    threads: int = 1

    def map(self, work: Callable[[Batch], Done], batches: Sequence[Batch]) -> list[Done]:
        """The results in order. `work` draws no random numbers, so they do not depend on the threads."""
        if self.threads == 1 or len(batches) < FEWEST_SHARED:
            return [self._passed(work(batch)) for batch in batches]
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                return [self._passed(done) for done in pool.map(work, batches)]
            finally:
                pool.shutdown(cancel_futures=True)

    def _passed(self, done: Done) -> Done:
        self.checkpoint()
        return done

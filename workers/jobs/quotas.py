"""Each key's share of requests and streams, counted in the store so that all front ends agree."""

import time
from contextlib import suppress
from http import HTTPStatus

from redis import RedisError

from schemas.problem import RefusedError
from workers.jobs.front import Front
from workers.jobs.identity import new_id

WINDOW_SECONDS = 60
DRAWS_PER_WINDOW = 200  # a front end draws its allowance in this many lots, to spare most requests a round trip
SEAT_SECONDS = 30  # after which the stream of a front end that died no longer counts


class RequestRate:
    """Holds each key to its requests a minute."""

    def __init__(self, front: Front) -> None:
        self._front, self.limit = front, front.settings.max_requests_per_minute
        self._window = 0
        self._stock: dict[str, int] = {}  # by owner; -1 once the window's allowance is spent

    async def seconds_to_wait(self, owner: str) -> int:
        """0 if this request may go ahead."""
        window, passed = divmod(int(time.time()), WINDOW_SECONDS)
        if window != self._window:
            self._window, self._stock = window, {}
        stock = self._stock
        if not stock.get(owner):
            drawn = await self._draw(owner, window)
            stock[owner] = max(stock.get(owner, 0), 0) + drawn or -1
        if stock[owner] < 0:
            return WINDOW_SECONDS - passed
        stock[owner] -= 1
        return 0

    async def _draw(self, owner: str, window: int) -> int:
        lot = max(self.limit // DRAWS_PER_WINDOW, 1)
        drawn = await self._front.call_if_prompt(
            "draw", owner=owner, window=window, lot=lot, seconds=2 * WINDOW_SECONDS
        )
        # Prices that need no store are still served while it is down.
        return min(max(self.limit - (drawn["total"] - lot), 0), lot) if drawn else lot


class Seat:
    """One of a key's open streams."""

    def __init__(self, front: Front, owner: str) -> None:
        self._front, self._owner, self._id = front, owner, new_id()
        self._renewed = -float(SEAT_SECONDS)

    async def hold(self) -> None:
        """Take the seat or keep it. Raises `RefusedError` if the key has none left."""
        if time.monotonic() - self._renewed > SEAT_SECONDS / 3:
            most, self._renewed = self._front.settings.max_open_streams, time.monotonic()
            reply = await self._front.call("seat", owner=self._owner, id=self._id, most=most, seconds=SEAT_SECONDS)
            if not reply["held"]:
                message = f"this key has {most} streams open; close one, or poll"
                raise RefusedError("events", message, status=HTTPStatus.TOO_MANY_REQUESTS)

    async def leave(self) -> None:
        with suppress(RedisError, OSError):
            await self._front.redis.zrem(f"sg:streams:{self._owner}", self._id)

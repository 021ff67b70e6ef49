"""One expiry's quotes, as every fit takes them."""

from typing import NamedTuple

from kernels.arrays import Floats


class Smile(NamedTuple):
    """European implied volatilities, each (quotes,), by ascending strike. With no spread, all three are alike."""

    years: float
    moneyness: Floats  # k = log(strike / forward)
    bid: Floats  # may be 0
    mid: Floats  # of the middle premium
    ask: Floats

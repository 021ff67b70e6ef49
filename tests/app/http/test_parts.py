import pytest

from schemas.examples import example
from schemas.request import read_request
from tests.named_markets import STEPS, black_on_steps, vanilla
from tests.references import assert_covers
from workers.pricers import price
from workers.pricers.choice import plan
from workers.pricers.control import Control
from workers.pricers.driver import drive
from workers.pricers.methods.sampling.pricer import Sampler


@pytest.mark.parametrize(
    ("assets", "settings"),
    [(3, {"variant": "split", "points": 128, "parts": 8}), (5, {"variant": "combination", "points": 256})],
)
def test_parts_run_on_two_workers_and_give_the_answer_of_one(client, assets, settings):
    request = example("geometric basket", method={"type": "conv", **settings}, tolerance=1e-12, max_seconds=600)
    request["model"] = request["model"] | {"spot": [100, 95, 110, 105, 90][:assets]}
    alone = price(request)
    assert_covers(alone, price(request | {"method": "closed_form"}).price)

    # A worker that is still starting takes no parts, so a second request, new to the cache, may be needed.
    for attempt in range(10):
        job = client.post("/v1/jobs", json=request | {"tolerance": 1e-12 * (1 + attempt * 1e-9)}).json()
        while job["status"] in ("queued", "running"):
            job = client.get(f"/v1/jobs/{job['id']}", params={"wait": 30}).json()
        assert job["result"]["price"] == pytest.approx(alone.price, abs=1e-13, rel=0)
        if job["result"]["details"].get("workers") == 2:
            return
    pytest.fail(f"the parts never ran on two workers: {job}")


def test_a_replay_draws_no_path_again(monkeypatch):
    """Under a local volatility, small levels are drawn for all replicates at once, and so are never shared."""

    class Keeping(Control):
        def parts(self, compute, keys, seconds):
            return kept.get(tuple(keys)) or kept.setdefault(tuple(keys), super().parts(compute, keys, seconds))

    kept, request = {}, vanilla("", method="quasi_monte_carlo", tolerance=0.2) | {"model": STEPS}
    first = drive(plan(read_request(request)), Keeping())
    assert abs(first.price - black_on_steps("call", 100, 0.5)) <= first.error
    monkeypatch.delattr(Sampler, "batches")
    assert drive(plan(read_request(request)), Keeping()).price == first.price

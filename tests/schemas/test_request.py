import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.documents import read_json
from schemas.examples import MODELS, OPTIONS, example
from schemas.problem import RefusedError
from schemas.request import read_request
from tests.references import changed, refusal_of
from workers.pricers import price

BASKET = example("arithmetic basket")


@pytest.mark.parametrize(
    ("part", "fields", "field", "says"),
    [
        ("model", {"volatility": float("nan")}, "model.volatility", "finite"),
        ("model", {"volatility": [0.2, -0.1, 0.2]}, "model.volatility", "entry [1]"),
        ("model", {"volatility": 20}, "model.volatility", "0.2 means 20 %"),
        ("model", {"volatility": "0.2"}, "model.volatility", "number"),
        ("model", {"volatility": True}, "model.volatility", "number"),
        ("model", {"volatility": [0.2, 0.2]}, "model.volatility", "spot has 3"),
        ("model", {"volatilty": 0.2}, "model.volatilty", "'volatility'"),
        ("model", {"type": "blackscholes"}, "model.type", "'black_scholes'"),
        ("model", {"spot": []}, "model.spot", "at least 1"),
        ("model", {"correlation": None}, "model.correlation", "required"),
        ("model", {"correlation": -0.6}, "model.correlation", "-0.5"),
        ("model", {"correlation": [[1, 0.9, 0.7], [0.9, 1, -0.4], [0.7, -0.4, 1]]}, "model.correlation", "eigenvalue"),
        ("model", {"correlation": [[1, 0.1, 0], [0.2, 1, 0], [0, 0, 1]]}, "model.correlation", "symmetric"),
        ("model", {"correlation": [[1, 0, 0], [0, 0.5, 0], [0, 0, 1]]}, "model.correlation", "diagonal"),
        ("model", {"correlation": [[1, 0], [0, 1]]}, "model.correlation", "3 x 3"),
        ("model", {"loadings": [[0.2]] * 3}, "model.loadings", "one or the other"),
        ("option", {"weights": [1, 1]}, "option.weights", "model.spot has 3"),
        ("option", {"maturity": -1}, "option.maturity", "greater than or equal to 0"),
        ("option", {"right": "cal"}, "option.right", "'call' or 'put'"),
        ("option", {"type": "vanilla"}, "model.spot", "one asset"),
        ("option", {"exercise": "bermudan"}, "option.exercise_dates", "required"),
        ("option", {"exercise": "bermudan", "exercise_dates": [0.5, 2]}, "option.exercise_dates", "after the maturity"),
    ],
)
def test_bad_input_is_refused_by_name(part, fields, field, says):
    fault = refusal_of(changed(BASKET, part, **fields))
    assert fault.field == field and says in fault.message


def test_enumerated_values_ignore_case():
    shouted = changed(changed(BASKET, "option", type="Basket", right="CALL"), "model", type="Black_Scholes")
    assert read_request(shouted | {"method": "AUTO", "greeks": ["Vega", "DELTA"]}) == read_request(
        BASKET | {"greeks": ["delta", "vega"]}
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_json_is_read_however_it_was_saved(encoding):
    assert read_json('{"label": "Zürich €"}'.encode(encoding)) == {"label": "Zürich €"}


@pytest.mark.parametrize(
    ("body", "says"),
    [
        (b"", "empty"),
        (b'{"a": 1,}', "line 1"),
        (b'{"a": 1, "a": 2}', "twice"),
        (b"[" * 10**5, "nested"),
        (b"[" * 40 + b"]" * 40, "nested"),
        (b"9" * 5000, "digits"),
    ],
    ids=range(6),
)
def test_broken_json_is_refused(body, says):
    with pytest.raises(RefusedError, match=says):
        read_json(body)


EXTREMES = [
    0,
    -0.0,
    1,
    -1,
    2,
    1e-300,
    1e-15,
    1e-8,
    0.5,
    10,
    100,
    1e15,
    1e308,
    10**400,
    "",
    "\ud800",
    "2030-01-01",
    None,
    True,
]
ODD_VALUES = st.recursive(
    st.sampled_from(EXTREMES),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["type", "times", "\ud800"]), inner),
    max_leaves=4,
)


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(OPTIONS)), st.sampled_from(list(MODELS)), st.data())
def test_any_input_gives_a_price_or_a_refusal(option, model, data):
    request = copy.deepcopy(example(option, model, max_seconds=0.02))
    for _ in range(data.draw(st.integers(1, 3))):
        part = data.draw(st.sampled_from([request["option"], request["model"]]))
        part[data.draw(st.sampled_from(sorted(part)))] = data.draw(ODD_VALUES)
    try:
        reply = price(
            request | {"greeks": data.draw(st.sampled_from([[], ["delta", "gamma", "vega", "theta", "rho"]]))}
        )
    except RefusedError as refusal:
        reply = refusal.problem
    assert json.dumps(reply.model_dump(), allow_nan=False, ensure_ascii=False).encode()

import numpy as np
import pytest
from pydantic_core import to_json

from workers.jobs import history


def valuations_of(count, symbols, moving, seed=0):
    """A book that is put again halfway, with other symbols."""
    rng, deltas = np.random.default_rng(seed), {}
    for revision in range(1, count + 1):
        if revision in (1, count // 2 + 7):
            deltas = {f'S{k}\n"é{revision}': 0.0 for k in range(symbols)}
        deltas |= {str(symbol): rng.normal() * 100 for symbol in rng.permutation(list(deltas))[:moving]}
        yield {"revision": revision, "time": "2027-03-01T10:00:00Z", "value": rng.normal(), "delta": dict(deltas)}


def entries_of(valuations):
    return list(map(history.entry_of, valuations, [None, *valuations]))


@pytest.mark.parametrize("symbols", [0, 2, 40])
@pytest.mark.parametrize("wanted", [1, 100, 101, 131, 132, 133, 250])
def test_any_stretch_reads_back_bit_for_bit_in_pages(symbols, wanted):
    valuations = list(valuations_of(250, symbols, 3))
    position, entries, before, found = history.start_for(wanted), entries_of(valuations), None, []
    names = history.symbols_in(entries[position - 1 :], [], wanted - position)
    while position <= 250:
        page, used, before = history.read(entries[position - 1 :], before, wanted - position, 500)
        position, found = position + used, found + page
    assert to_json(found) == to_json(valuations[wanted - 1 :])
    assert names == list(dict.fromkeys(symbol for valuation in found for symbol in valuation["delta"]))


def test_changes_whose_whole_entry_was_trimmed_are_passed_over():
    valuations = list(valuations_of(250, 40, 3))
    assert history.read(entries_of(valuations)[50:], None, 0, 10**6).valuations == valuations[100:]


@pytest.mark.parametrize(("moving", "share"), [(1, 0.03), (500, 0.33)])
def test_it_takes_a_small_share_of_the_json(moving, share):
    valuations = list(valuations_of(600, 500, moving))
    assert sum(map(len, entries_of(valuations))) < share * len(to_json(valuations))

"""What a calibration's last round says of the model, and of each quote."""

from collections.abc import Iterator

import numpy as np

from kernels.arrays import Integers
from schemas.calibration import Calibration, Forward
from schemas.quoted import QuotedRange
from workers.calibration.chain import Chain, QuoteFits
from workers.calibration.rounds import Round
from workers.calibration.smiles import ACROSS_EXPIRIES, ACROSS_STRIKES, NO_VOLATILITY

FEW_QUOTES = 5  # in each expiry
POOR_SHARE, POOR_RMS = 0.95, 0.005  # of the used quotes inside; and of the volatility, where there is no spread


def quote_fits(chain: Chain, last: Round) -> QuoteFits:
    """An American's volatilities are those of its prices less the model's premium for early exercise."""
    board, black = last.board, last.black
    premiums = last.extras.price * board.is_american
    bid, mid, ask = black.quoted_volatilities(premiums)
    bid, ask = (np.where(board.has_spread, side, np.nan) for side in (bid, ask))
    volatility = black.volatilities(last.price - premiums)
    # A grid keeps a tiny price's digits far into the wings, but a transform's is noise once it is below the error.
    is_lost = last.plain.price - last.plain.error <= black.prices(np.zeros(mid.size))
    is_far = (black.is_too_far(volatility) | black.is_too_far(mid)) & ~last.chosen.reasons.is_kept
    volatility[is_far if last.is_table else is_lost] = np.nan
    own = volatility, last.price, last.plain.error + last.extras.error, last.inside
    columns, reasons = (
        np.full((len(QuoteFits._fields) - 1, chain.quotes.sign.size), np.nan),
        board.unpriced.texts.copy(),
    )
    columns[0] = chain.quotes.sign
    columns[:, board.index], reasons[board.index] = (black.sign, bid, ask, mid, *own), last.chosen.reasons.texts
    return QuoteFits._make([*columns, reasons.tolist()])


def _quoted_range(last: Round) -> QuotedRange:
    board, expiries = last.board, last.chosen.expiries
    strikes = [
        board.strike[own][last.chosen.reasons.is_kept[own]] for own in map(board.by_expiry.__getitem__, expiries)
    ]
    lowest, highest = ([float(own[end]) for own in strikes] for end in (0, -1))
    return QuotedRange(times=board.maturities[expiries].tolist(), lowest=lowest, highest=highest)


def _warnings(last: Round) -> Iterator[str]:
    smiles, reasons, black = last.chosen.smiles, last.chosen.reasons, last.black
    if stale := sum(text in (ACROSS_STRIKES, ACROSS_EXPIRIES, NO_VOLATILITY) for text in reasons.texts):
        yield f"stale or wrong quotes were left out, {stale:,} in all; each has its reason in left_out"
    if lost := last.board.maturities.size - len(smiles):
        yield f"{lost:,} of the {last.board.maturities.size:,} expiries had no quote that could be fitted"
    if len(smiles) == 1:
        yield "there is a single expiry, so the quotes say nothing of other maturities"
    if (most := max(smile.mid.size for smile in smiles)) < FEW_QUOTES:
        yield f"there are too few quotes to fix a smile: no expiry has more than {most} that can be fitted"
    if within := int((black.is_in_the_money & reasons.is_kept & ~last.board.has_volatility).sum()):
        yield f"quotes in the money were fitted, {within:,} in all, for want of others; they lean on the forward"


def _poor_table(fits: QuoteFits, used: Integers) -> Iterator[str]:
    """No few parameters hold a whole chain, but a table should."""
    inside, why = fits.inside[used], "they may be noisy, or the terms wrong"
    if (judged := inside[np.isfinite(inside)]).sum() < POOR_SHARE * judged.size:
        yield f"only {judged.mean():.0%} of the fitted quotes are inside: {why}"
    if (miss := _rms_volatility(fits, used[np.isnan(inside)])) > POOR_RMS:
        yield f"the quotes that have no spread are missed by {100 * miss:.2g} points rms: {why}"


def _rms_volatility(fits: QuoteFits, chosen: Integers) -> float:
    misses = (fits.model_volatility - fits.quote_volatility)[chosen]
    misses = misses[np.isfinite(misses)]
    return float(np.sqrt(np.square(misses).sum() / max(misses.size, 1)))


def summary_of(chain: Chain, last: Round, fits: QuoteFits, seconds: float) -> Calibration:
    used, forwards = last.board.index[last.chosen.reasons.is_kept], last.forwards
    by_expiry = zip(last.board.maturities.tolist(), forwards.forward.tolist(), forwards.discount.tolist(), strict=True)
    poor = _poor_table(fits, used) if last.is_table else ()
    return Calibration(
        model=last.model | {"quoted": _quoted_range(last).model_dump()},
        valuation_date=chain.terms.valuation_date,
        forwards=[
            Forward(maturity=years, expiry=chain.expiries.get(years), forward=forward, discount=discount)
            for years, forward, discount in by_expiry
        ],
        quotes=len(fits.left_out),
        used=used.size,
        inside=int(np.nansum(fits.inside[used])),
        rms_volatility=_rms_volatility(fits, used),
        seconds=seconds,
        warnings=[*chain.warnings, *forwards.warnings, *_warnings(last), *poor, *last.warnings],
    )

"""The route that turns quoted prices into volatilities."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1", tags=["implied volatility"])

"""Routes about value surfaces."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/surfaces", tags=["surfaces"])

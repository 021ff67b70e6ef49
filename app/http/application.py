"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app.http import batches, implied_volatility, jobs, prices, service, surfaces
from app.http.description import describe
from app.http.replies import answer_with_problems
from workers.jobs.front import Front
from workers.settings import Settings

DESCRIPTION = "Option prices with an error bound. Times are in years, and a rate or volatility of 0.2 means 20 %."


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.front = front = Front(settings)
        async with front.running():
            yield

    app = FastAPIOffline(
        title="Strikegrid",
        version=service.VERSION,
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
    )
    for module in (prices, jobs, batches, surfaces, implied_volatility, service):
        app.include_router(module.router)
    answer_with_problems(app)
    app.openapi = lambda: describe(app)  # type: ignore[method-assign]
    return app

"""The FastAPI application."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from app.http import batches, books, calibrations, implied_volatility, jobs, markets, metrics, prices, service, surfaces
from app.http.access import Access
from app.http.description import describe
from app.http.observing import Observing
from app.http.offloading import Offloading
from app.http.page import serve_page
from app.http.prefix import UnderPrefix
from app.http.replies import answer_with_problems
from workers.jobs.front import Front
from workers.settings import Settings

DESCRIPTION = "Option prices with an error bound. Times are in years, and a rate or volatility of 0.2 means 20 %."


def create_app(settings: Settings) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.front = front = Front(settings)
        app.state.offloading = Offloading()
        gc.freeze()  # a full collection would otherwise walk all that was imported, with every request waiting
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
    for module in (prices, jobs, batches, calibrations, books, markets, surfaces, implied_volatility, service, metrics):
        app.include_router(module.router)
    serve_page(app)
    answer_with_problems(app)
    app.add_middleware(Access, settings=settings)
    if settings.origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    if settings.root_path:
        app.add_middleware(UnderPrefix, prefix=settings.root_path)
    app.add_middleware(Observing, logs_access=settings.access_log)
    app.openapi = lambda: describe(app, needs_key=bool(settings.keys))  # type: ignore[method-assign]
    return app

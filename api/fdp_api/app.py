"""The HTTP application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from fdp_api import dashboard, health, openapi, problems
from fdp_api.callers import Callers
from fdp_api.dependencies import authenticate
from fdp_api.gate import Gate
from fdp_api.prefix import PathPrefix
from fdp_api.routes import ROUTERS
from fdp_api.snapshots import Snapshots
from fdp_engine.internal import VERSION
from fdp_services.service import Service


def create_app(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.small_submissions = anyio.CapacityLimiter(8)
        app.state.large_submissions = anyio.CapacityLimiter(2)
        app.state.sample_writes = anyio.CapacityLimiter(16)
        app.state.snapshots = Snapshots(service)
        app.state.claim_curves = anyio.CapacityLimiter(2)
        yield

    app = FastAPIOffline(
        title="fdp-audit",
        summary="Checks differential-privacy claims from a mechanism's outputs alone.",
        version=VERSION,
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lifespan,
        responses=problems.responses(403),
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.state.callers = Callers(service.keys)
    app.state.probes = health.Probes(service)
    problems.install(app)
    for router in ROUTERS:
        app.include_router(
            router, dependencies=[Depends(authenticate)], responses=problems.responses(401, 422, 503)
        )
    app.include_router(health.router)
    app.include_router(dashboard.router)

    app.add_middleware(Gate, settings=service.settings, callers=app.state.callers)
    if service.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=service.settings.cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "If-None-Match", "Prefer"],
            expose_headers=["ETag", "Location", "Retry-After"],
        )
    app.add_middleware(PathPrefix, prefix=service.settings.path_prefix)
    openapi.describe(app)
    return app

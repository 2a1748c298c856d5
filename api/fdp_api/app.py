"""The HTTP application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import anyio
from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from pydantic import TypeAdapter

from fdp_api import audits, claims, dashboard, health, problems, reports
from fdp_api.dependencies import authenticate
from fdp_api.gate import Gate
from fdp_engine.internal import VERSION
from fdp_services.contract.schemas import AuditRequest
from fdp_services.service import Service


def create_app(service: Service) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.small_submissions = anyio.CapacityLimiter(8)
        app.state.large_submissions = anyio.CapacityLimiter(2)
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
    problems.install(app)
    for router in (audits.router, reports.router, claims.router):
        app.include_router(
            router, dependencies=[Depends(authenticate)], responses=problems.responses(401, 422, 503)
        )
    app.include_router(health.router)
    app.include_router(dashboard.router)

    app.add_middleware(Gate, service=service)
    if service.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=service.settings.cors_origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Idempotency-Key", "If-None-Match", "Prefer"],
            expose_headers=["ETag", "Location", "Retry-After"],
        )
    _describe_streamed_bodies(app)
    return app


def _describe_streamed_bodies(app: FastAPI) -> None:
    """Adds the schemas that FastAPI never sees, because routes read their bodies after the key's check."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is not None:
            return app.openapi_schema
        document = generate()
        schemas = document["components"]["schemas"]
        for name, adapter in (
            ("AuditRequest", TypeAdapter(AuditRequest)),
            ("Claim", claims.CLAIM),
            ("Problem", TypeAdapter(problems.Problem)),
        ):
            schema = adapter.json_schema(ref_template="#/components/schemas/{model}")
            for part, definition in {name: schema, **schema.pop("$defs", {})}.items():
                schemas.setdefault(part, definition)
        return document

    app.openapi = openapi  # type: ignore[method-assign]

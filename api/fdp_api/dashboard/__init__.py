"""The dashboard: pages rendered by the server, which a small script keeps live."""

from fastapi import APIRouter

from fdp_api.dashboard import access, assets, audits, lists, plans, submission

__all__ = ["PARTS", "router"]

PARTS = (assets, access, lists, audits, submission, plans)

router = APIRouter(include_in_schema=False)
for _part in PARTS:
    router.include_router(_part.router)

"""The dashboard: pages rendered by the server, which a small script keeps live."""

from fastapi import APIRouter

from fdp_api.dashboard import access, assets, audits, lists, submission

__all__ = ["router"]

router = APIRouter(include_in_schema=False)
for _part in (assets, access, lists, audits, submission):
    router.include_router(_part.router)

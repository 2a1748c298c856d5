"""The style sheets, the script and the icon."""

import hashlib
from importlib.resources import files

from fastapi import APIRouter, Response

from fdp_services.errors import NotFoundError
from fdp_services.reports.evidence import stylesheet

router = APIRouter()


def _read(*names: str) -> bytes:
    return b"\n".join((files("fdp_api.dashboard") / "static" / name).read_bytes() for name in names)


ASSETS = {
    "dashboard.css": (stylesheet().encode() + _read("pages.css", "form.css"), "text/css"),
    "dashboard.js": (_read("live.js", "form.js"), "text/javascript"),
    "icon.svg": (_read("icon.svg"), "image/svg+xml"),
}
URLS = {
    name: f"/static/{name}?v={hashlib.sha256(body).hexdigest()[:10]}" for name, (body, _) in ASSETS.items()
}


@router.get("/static/{name}")
async def asset(name: str) -> Response:
    if name not in ASSETS:
        raise NotFoundError("There is no such file.")
    body, media_type = ASSETS[name]
    return Response(body, media_type=media_type, headers={"Cache-Control": "max-age=31536000, immutable"})

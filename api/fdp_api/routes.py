"""The routes of the API that need a key."""

from fdp_api import audits, claims, mechanisms, plans, polling, reports

ROUTERS = (audits.router, polling.router, reports.router, mechanisms.router, plans.router, claims.router)

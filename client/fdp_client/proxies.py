"""Which proxy the environment names for one server.

httpx prepares every proxy and every `NO_PROXY` entry at once, so it fails on any that it cannot parse, even
one that has nothing to do with the server. It also reads 10.0.0.0/8 as a single address.
"""

import ipaddress
import re
from urllib.request import getproxies

import httpx

from fdp_client.errors import ClientError
from fdp_services.settings import is_loopback

_SCHEMES = ("http", "https", "socks5", "socks5h")
_HOST_AND_PORT = re.compile(r"(\[.*\]|[^:]*):([0-9]+)")


def proxy_for(server: httpx.URL) -> httpx.Proxy | None:
    """The proxy through which to reach the server. Loopback needs none: a proxy's loopback is not ours."""
    proxies = getproxies()
    kind = server.scheme if proxies.get(server.scheme) else "all"
    exemptions = proxies.get("no", "").replace(",", " ").split()
    if not proxies.get(kind) or is_loopback(server.host) or any(_covers(one, server) for one in exemptions):
        return None
    address = proxies[kind].strip()
    try:
        url = httpx.URL(address if "://" in address else f"http://{address}")
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in _SCHEMES or not url.host:
        # The value is not quoted, since it may hold a password.
        raise ClientError(
            f"{kind.upper()}_PROXY must look like http://proxy:3128 or socks5://proxy:1080. Mend it, or add "
            f"{server.host} to NO_PROXY."
        )
    return httpx.Proxy(url)


def _covers(entry: str, server: httpx.URL) -> bool:
    """Whether an entry of `NO_PROXY` is `*`, or the server's name, domain, address or network."""
    scheme, _, name = entry.lower().rpartition("://")
    if scheme not in ("", "all", server.scheme):
        return False
    if with_port := _HOST_AND_PORT.fullmatch(name):
        name = with_port[1]
        if with_port[2] != str(server.port or {"http": 80, "https": 443}[server.scheme]):
            return False
    try:
        network = ipaddress.ip_network(re.sub(r"[\[\]]", "", name), strict=False)
        return ipaddress.ip_address(server.host) in network
    except ValueError:
        domain = name.lstrip("*").strip("./")
        return name == "*" or f".{server.host.rstrip('.')}".endswith(f".{domain}")

"""Which addresses the service may call, and which URLs it accepts."""

import ipaddress
import re
import socket
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Annotated
from urllib.parse import urlsplit, urlunsplit

from pydantic import AfterValidator, Field

from fdp_engine import AuditError

Address = ipaddress.IPv4Address | ipaddress.IPv6Address
Resolver = Callable[[str], Sequence[str]]

HIDDEN = "***"

# How long a submission waits for a name. Each connection checks the address again, so nothing gets past.
_CHECK_SECONDS = 3.0

_HOST_NAME = re.compile(r"[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*")
_GLOBAL_UNICAST = ipaddress.ip_network("2000::/3")
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
_METADATA = (
    "169.254.169.254",  # nearly every cloud
    "fd00:ec2::254",  # EC2
    "169.254.170.2",  # ECS tasks
    "169.254.170.23",  # EKS Pod Identity
    "fd00:ec2::23",
    "fd20:ce::254",  # Google Compute Engine
    "169.254.169.252",  # GKE
    "168.63.129.16",  # Azure
    "100.100.100.200",  # Alibaba
    "169.254.0.23",  # Tencent
    "fd00:c1::a9fe:a9fe",  # Oracle
    "192.0.0.192",
    "fe80::a9fe:a9fe",  # OpenStack
    "fd00:a9fe:a9fe::1",  # Akamai
    "169.254.42.42",  # Scaleway
    "fd00:42::42",
)
# `is_global` passes each of these in some version of Python.
_SPECIAL = [
    (kind, ipaddress.ip_network(network))
    for kind, networks in {
        "metadata": " ".join(_METADATA),
        "tunnel": "192.88.99.0/24 2001::/32 2002::/16 64:ff9b:1::/48",
        "reserved": "0.0.0.0/8 192.0.0.0/24 240.0.0.0/4 2001::/23 3fff::/20",
    }.items()
    for network in networks.split()
]


class ForbiddenAddressError(AuditError):
    """A URL that leads to an address which the operator has not allowed."""

    code = "address_forbidden"


def classify(address: Address) -> str:
    """`public`, or the kind of special address that this is."""
    if isinstance(address, ipaddress.IPv6Address):
        if address.ipv4_mapped:
            return classify(address.ipv4_mapped)
        if address in _NAT64:
            # A host without IPv4 reaches the public IPv4 internet this way.
            kind = classify(ipaddress.IPv4Address(address.packed[-4:]))
            return kind if kind in ("public", "metadata") else "tunnel"
    for kind, network in _SPECIAL:
        if address in network:
            return kind
    if address.is_loopback:
        return "loopback"
    if address.is_link_local:
        return "link-local"
    if address.is_multicast:
        return "multicast"
    if not address.is_global:
        return "private"
    return "public" if address.version == 4 or address in _GLOBAL_UNICAST else "reserved"


def system_resolver(host: str) -> list[str]:
    """The host's addresses, in the system's order of preference."""
    return [str(entry[4][0]) for entry in socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)]


class AddressPolicy:
    """Allows public addresses, and others only as listed: by name, `*.suffix`, address or network."""

    def __init__(
        self,
        allowed_hosts: Iterable[str] = (),
        allow_loopback: bool = False,
        allow_all: bool = False,
        resolver: Resolver = system_resolver,
    ) -> None:
        self._allow_loopback = allow_loopback
        self._allow_all = allow_all
        self._resolver = resolver
        self._names: set[str] = set()
        self._networks: list[ipaddress.IPv4Network | ipaddress.IPv6Network] = []
        for entry in filter(None, map(str.strip, allowed_hosts)):
            self._allow(entry)

    def _allow(self, entry: str) -> None:
        try:
            self._networks.append(ipaddress.ip_network(entry.strip("[]"), strict=False))
        except ValueError:
            name = _ascii_name(entry.removeprefix("*."))
            if name is None or name.replace(".", "").isdigit():
                raise ValueError(
                    f"{entry!r} is no host name, address or network; "
                    "write it like stats.internal, *.internal, 10.0.0.5 or 10.0.0.0/8, without a port"
                ) from None
            self._names.add(f".{name}" if entry.startswith("*.") else name)

    def check(self, url: str) -> None:
        """Refuses a URL that leads to a forbidden address now. A name that doesn't resolve in time passes."""
        host, refusals = ascii_host(url), []

        def look_up() -> None:
            try:
                self.addresses(host)
            except ForbiddenAddressError as error:
                refusals.append(error)
            except OSError:
                pass

        # The system's resolver takes no time limit.
        lookup = threading.Thread(target=look_up, name="resolver", daemon=True)
        lookup.start()
        lookup.join(None if _literal(host) else _CHECK_SECONDS)
        if refusals:
            raise refusals[0]

    def addresses(self, host: str) -> list[str]:
        """Resolves `host` once and checks every address. Connect to these, never to the name."""
        literal = _literal(host)
        found = [literal] if literal else [ipaddress.ip_address(text) for text in self._resolver(host)]
        if not found:
            raise socket.gaierror(socket.EAI_NONAME, "no address")
        for address in found:
            kind = classify(address)
            if not self._permits(host, address, kind):
                raise ForbiddenAddressError(
                    f"{host} {'is' if literal else 'resolves to'} a {kind} address, which this server "
                    "may not call. Its operator can list the host in FDP_ALLOWED_HOSTS."
                )
        return list(dict.fromkeys(map(str, found)))

    def _permits(self, host: str, address: Address, kind: str) -> bool:
        if kind == "public" or self._allow_all or (kind == "loopback" and self._allow_loopback):
            return True
        address = getattr(address, "ipv4_mapped", None) or address
        networks = [network for network in self._networks if address in network]
        if kind == "metadata":
            # These hand out the machine's credentials, so no name or wider network stands for them.
            return any(network.num_addresses == 1 for network in networks)
        name = host.rstrip(".")
        suffixes = tuple(entry for entry in self._names if entry.startswith("."))
        return bool(networks) or name in self._names or name.endswith(suffixes)


def _literal(host: str) -> Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        pass
    try:
        # Resolvers also take 2130706433, 0x7f.1 and 0177.0.0.1 for addresses.
        return ipaddress.IPv4Address(socket.inet_aton(host))
    except (OSError, ValueError):
        return None


def _ascii_name(name: str) -> str | None:
    try:
        name = name.rstrip(".").encode("idna").decode().lower()
    except UnicodeError:
        return None
    return name if len(name) <= 253 and _HOST_NAME.fullmatch(name) else None


def ascii_host(url: str) -> str:
    """The URL's host as it goes to the resolver, by the same parser that the call goes by."""
    import httpx

    return httpx.URL(url).raw_host.decode("ascii")


def _callable_url(url: str) -> str:
    import httpx

    # No message quotes the URL: it may hold a password.
    try:
        if re.search(r"[\s\\]", url):
            raise ValueError
        parts, host = urlsplit(url), ascii_host(url)
        valid = parts.scheme in ("http", "https") and parts.port != 0 and httpx.URL(url).host
    except (ValueError, httpx.InvalidURL):
        valid = False
    if not valid or not (_literal(host) or _ascii_name(host)):
        raise ValueError("must be an http or https URL with a host, such as https://example.org/path")
    if "@" in parts.path + parts.fragment and ":" in parts.netloc and "." not in host:
        raise ValueError("is ambiguous; write / and # in a password as %2F and %23, and @ in a path as %40")
    return url


CallableUrl = Annotated[str, Field(max_length=8192, strict=True), AfterValidator(_callable_url)]


def redact_url(url: str) -> str:
    """The URL without its credentials, its query's values and its fragment."""
    parts = urlsplit(url)
    fields = (field.partition("=") for field in parts.query.split("&") if field)
    query = "&".join(f"{key}={HIDDEN}" if value.strip("=") else HIDDEN for key, _, value in fields)
    return urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], parts.path, query, ""))

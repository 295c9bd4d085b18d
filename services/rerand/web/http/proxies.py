"""Which peers are believed when they say whose request they are forwarding."""

import sys
from ipaddress import IPv4Address
from pathlib import Path

from rerand.settings import GATEWAY, Settings

ROUTING_TABLE = Path("/proc/net/route")
_ANYWHERE = "00000000"


def trusted(settings: Settings, routing_table: Path = ROUTING_TABLE) -> list[str] | None:
    """The proxies to trust. With None, uvicorn trusts its own FORWARDED_ALLOW_IPS, or loopback."""
    if not settings.trusted_proxies:
        return None
    proxies = [proxy for proxy in settings.trusted_proxies if proxy != GATEWAY]
    if GATEWAY in settings.trusted_proxies:
        proxies += _default_gateways(routing_table)
    return proxies


def _default_gateways(routing_table: Path) -> list[str]:
    """In a container, this is the address of its host. Docker picks it anew for each network."""
    if not routing_table.exists():  # Only Linux has it.
        return []
    gateways = []
    for route in routing_table.read_text().splitlines()[1:]:
        destination, gateway = route.split()[1:3]
        if destination == _ANYWHERE:
            # Linux prints an address's four bytes as one number, in the processor's byte order.
            packed = int(gateway, 16).to_bytes(4, sys.byteorder)
            gateways.append(str(IPv4Address(packed)))
    return gateways

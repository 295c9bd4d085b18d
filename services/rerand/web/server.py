"""Starting the HTTP server."""

import gc
import logging
import re
import socket
import sys

import uvicorn
from threadpoolctl import threadpool_limits

from rerand import logs
from rerand.core.service import Service, open_service
from rerand.db import schema
from rerand.errors import SetupError
from rerand.features.accounts import invitations
from rerand.settings import Settings
from rerand.stats.replay.engine import warm_up
from rerand.web.app import create_app
from rerand.web.http import proxies
from rerand.web.http.reserved_threads import ORDINARY_SWITCH_SECONDS

log = logging.getLogger(__name__)


def serve(settings: Settings, host: str, port: int) -> None:
    logs.configure()
    threadpool_limits(1)
    # With a short interval, a large upload holds up other requests less.
    sys.setswitchinterval(ORDINARY_SWITCH_SECONDS)
    service = open_service(settings)
    for warning in schema.warnings(service.database):
        log.warning(warning)
    app = create_app(service)

    # The kernel is needed even with workers, since a blinded trial's warnings are simulated here.
    print("Preparing the kernel. The first start can take a minute.", file=sys.stderr)
    warm_up()
    # Otherwise each full collection would walk all that was imported, and hold up every request.
    gc.freeze()

    with _listen(host, port) as listener:
        address = _address_of(listener, host, settings.base_path)
        _offer_first_account(service, address)
        print(f"Serving at {address} (the console; API docs at /docs)", file=sys.stderr, flush=True)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=5,
            forwarded_allow_ips=proxies.trusted(settings),
        )
        uvicorn.Server(config).run([listener])


def _address_of(listener: socket.socket, host: str, base_path: str) -> str:
    """The port is the listener's, since the system chooses one if 0 was asked for."""
    port = listener.getsockname()[1]
    url_host = f"[{host}]" if ":" in host else host
    return f"http://{url_host}:{port}{base_path}"


def _offer_first_account(service: Service, address: str) -> None:
    key = invitations.first_key(service.database)
    if key:
        # No browser can go to the address that means "all of them".
        reachable_address = re.sub(r"0\.0\.0\.0|\[::]", "localhost", address)
        link = invitations.link(reachable_address, key)
        print(f"There is no account yet. Set up the first, once, at {link}", file=sys.stderr)


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise SetupError(f"Cannot listen on {host}:{port}: {error.strerror}") from None
    # Accepted connections inherit this. Without it, each answer waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener

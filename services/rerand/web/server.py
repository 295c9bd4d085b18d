"""Starting the HTTP server."""

import gc
import logging
import re
import socket
import sys

import uvicorn
from threadpoolctl import threadpool_limits

from rerand import logs
from rerand.core.service import open_service
from rerand.db import schema
from rerand.errors import SetupError
from rerand.features.accounts import invitations
from rerand.settings import Settings
from rerand.stats.replay.engine import warm_up
from rerand.web.app import create_app
from rerand.web.http import proxies
from rerand.web.http.lane import ORDINARY_SWITCH_SECONDS

log = logging.getLogger(__name__)


def serve(settings: Settings, host: str, port: int) -> None:
    logs.configure()
    threadpool_limits(1)
    sys.setswitchinterval(ORDINARY_SWITCH_SECONDS)  # so that a large upload holds up others less
    service = open_service(settings)
    for warning in schema.warnings(service.database):
        log.warning(warning)
    app = create_app(service)
    # Even with workers: a blinded trial's warnings are simulated here.
    print("Preparing the kernel. The first start can take a minute.", file=sys.stderr)
    warm_up()
    gc.freeze()  # or each full collection walks all that was imported, and holds up every request
    with _listen(host, port) as listener:
        url_host = f"[{host}]" if ":" in host else host
        address = f"http://{url_host}:{listener.getsockname()[1]}{settings.base_path}"
        if key := invitations.first_key(service.database):
            # No browser can go to the address that means "all of them".
            link = invitations.link(re.sub(r"0\.0\.0\.0|\[::]", "localhost", address), key)
            print(f"There is no account yet. Set up the first, once, at {link}", file=sys.stderr)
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


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise SetupError(f"Cannot listen on {host}:{port}: {error.strerror}") from None
    # Accepted connections inherit this. Without it, each answer waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener

"""Starting the teaching page."""

import os
import socket
import sys
from importlib.util import find_spec

from kinsim.errors import InputError


def serve(host: str, port: int, open_browser: bool) -> int:
    """Become the Solara server, so that stopping this process stops it."""
    if find_spec("solara") is None:
        raise InputError('The teaching page needs Solara. In the checkout, run: pip install ".[explore]"')
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}. Choose another --port."
        ) from None
    print(f"The teaching page will be at http://{host}:{port} in a moment. Stop it with Ctrl-C.", flush=True)
    options = ["--host", host, "--port", str(port), "--production", "--no-check-version"]
    options.append("--open" if open_browser else "--no-open")
    environment = os.environ | {"SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false", "SOLARA_THEME_SHOW_BANNER": "false"}
    environment.setdefault("PYTHONWARNINGS", "ignore:Cookies with samesite")  # it concerns pages inside a frame
    os.execve(sys.executable, [sys.executable, "-m", "solara", "run", "experiments.explore.app", *options], environment)

"""Starting the teaching page."""

import os
import socket
import warnings
from importlib.util import find_spec

from kinsim.errors import InputError


def serve(host: str, port: int, open_browser: bool) -> int:
    """Run the Solara server in this process, so that stopping the one stops the other on every system."""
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
    os.environ.update(SOLARA_TELEMETRY_MIXPANEL_ENABLE="false", SOLARA_THEME_SHOW_BANNER="false")
    warnings.filterwarnings("ignore", "Cookies with samesite")  # it concerns pages inside a frame
    from solara.__main__ import cli  # it reads those settings when it is imported

    cli.main(["run", "experiments.explore.app", *options], standalone_mode=False)
    return 0

"""The command line. `app` declares the commands, `options` gives them the settings, and `commands` does their work."""

from experiments.cli.status import exit_status, main

__all__ = ["exit_status", "main"]

"""The entry point: run a subcommand, and turn errors into one message and an exit status."""

from __future__ import annotations

import contextlib
import errno
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.cli.parser import build_parser
from rtgo_jax.errors import InputError, MissingExtraError, ReadWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 1 if a check failed, and 2 for bad input."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return 2
    try:
        module = "listing" if arguments.command == "list" else arguments.command
        with warnings.catch_warnings():
            warnings.simplefilter("default", ReadWarning)
            warnings.showwarning = _show_warning
            return int(importlib.import_module(f"rtgo_jax.cli.{module}").main(arguments))
    except (InputError, MissingExtraError, CudaError) as error:
        print(f"rtgo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("rtgo: interrupted", file=sys.stderr)
        return 130


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"rtgo: warning: {message}", file=sys.stderr)


def run() -> NoReturn:
    """The whole process."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not cost the user the answer
    try:
        status = main()
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os._exit(141)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        with contextlib.suppress(OSError):
            print(f"rtgo: cannot write the output: {error.strerror}", file=sys.stderr, flush=True)
        os._exit(2)  # a normal exit would try the write again
    stopping = sys.modules.get("rtgo_jax.driver.stopping")
    if stopping and stopping.work_abandoned():  # a normal exit would wait for it
        sys.stderr.flush()
        os._exit(status)
    sys.exit(status)

"""On the PYTHONPATH of the processes that tests start.

It logs each socket's address and allows only loopback. It also hides HIDDEN_FOLDER, as on another machine.
"""

import os
import sys

_HIDDEN = os.environ.get("HIDDEN_FOLDER")


def _watch(event, arguments):
    if event in ("socket.bind", "socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
        with open(os.environ["SOCKET_LOG"], "a") as log:  # noqa: PTH123
            print(event, host or "0.0.0.0", file=log)
        if host not in ("127.0.0.1", "::1"):
            raise OSError(f"{host!r} is not loopback")
    elif event == "open" and _HIDDEN and _HIDDEN in str(arguments[0]):
        raise FileNotFoundError(arguments[0])


sys.addaudithook(_watch)

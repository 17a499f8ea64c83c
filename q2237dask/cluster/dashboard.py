"""Dask's dashboard behind a secret, with a page of our own that the client draws.

Every user of a machine can reach its loopback ports, so an address must hold the secret as one
part of its path. A cookie would not do: browsers send it to every port of the host.
"""

import secrets
import sys
import time
from contextlib import ExitStack, suppress
from tempfile import NamedTemporaryFile
from typing import Any
from urllib.parse import urljoin

from distributed import Client, Scheduler
from tornado import httputil, routing, web

SCIENCE = "science"
STATUS = "status"


class _Gate(routing.Router):
    """Stands before all of a scheduler's routes, and takes the secret out of each request.

    Dask and Bokeh never see it, so none of their pages or logs can repeat it. Their links are
    relative, which keeps it in the browser's address.
    """

    def __init__(self, dask_routes: routing.Router, guards_dask: bool) -> None:
        self.secret = secrets.token_urlsafe(24)
        self.science_html = ""
        self.science_opened = -float("inf")
        self._dask_routes = dask_routes
        self._guards_dask = guards_dask
        self._own_routes = web.Application(log_function=lambda handler: None)

    def find_handler(
        self, request: httputil.HTTPServerRequest, **options: Any
    ) -> httputil.HTTPMessageDelegate | None:
        parts = request.path.split("/")
        kept = [part for part in parts if not self._is_secret(part)]
        has_secret = len(kept) < len(parts)
        if self._guards_dask and not has_secret:
            return self._own_routes.get_handler_delegate(request, _Refusal)
        # Bokeh copies a request's headers into its page, and some of them repeat the address.
        for name, value in list(request.headers.items()):
            if self.secret in value:
                del request.headers[name]
        if has_secret:
            request.path = "/".join(kept) or "/"
            request.uri = f"{request.path}?{request.query}".removesuffix("?")
            if kept[-1] == SCIENCE:
                return self._own_routes.get_handler_delegate(request, _Science, {"gate": self})
        return self._dask_routes.find_handler(request, **options)

    def _is_secret(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(), self.secret.encode())


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("This dashboard is private. Open the whole address that the run gave you.")


class _Science(web.RequestHandler):
    def initialize(self, gate: _Gate) -> None:
        self.gate = gate

    def get(self) -> None:
        self.gate.science_opened = time.monotonic()
        self.write(self.gate.science_html)


class PrivateScheduler(Scheduler):
    """A scheduler whose web server answers nothing without the secret, from its first request."""

    def start_http_server(self, *arguments: Any, **options: Any) -> None:
        """Start Dask's web server, with the check for the secret before all its routes."""
        super().start_http_server(*arguments, **options)
        self.http_server.request_callback = _Gate(self.http_application, guards_dask=True)


def page_address(client: Client, page: str = SCIENCE) -> str:
    """The address of a page of the dashboard, with the secret in it."""
    return urljoin(client.dashboard_link, f"{client.run_on_scheduler(_secret)}/{page}")


def directions(client: Client, pages: list[str], cleanup: ExitStack) -> str:
    """A line for standard error that leads the run's owner, and no one else, to these pages.

    Others can often read a log or a notebook, so only a terminal gets the addresses themselves.
    Otherwise they go to a private file, which ``cleanup`` deletes.
    """
    addresses = [page_address(client, page) for page in pages]
    if sys.stderr.isatty():
        return f"Dashboard: {' and '.join(addresses)}"
    file = cleanup.enter_context(
        NamedTemporaryFile("w", encoding="utf-8", prefix="q2237dask-dashboard-", suffix=".txt")  # noqa: SIM115
    )
    print(*addresses, sep="\n", file=file, flush=True)
    return f"Dashboard: its private address is in {file.name}"


def publish(client: Client, html: str) -> float:
    """Replace the science page. Returns the seconds since anyone last opened it."""
    return client.run_on_scheduler(_publish, html)


def _gate_of(scheduler: Scheduler) -> _Gate:
    """On a scheduler of the user's own, only the science page is ours to guard."""
    server = scheduler.http_server
    if not isinstance(server.request_callback, _Gate):
        server.request_callback = _Gate(scheduler.http_application, guards_dask=False)
    return server.request_callback


def _secret(dask_scheduler: Scheduler) -> str:
    return _gate_of(dask_scheduler).secret


def _publish(html: str, dask_scheduler: Scheduler) -> float:
    gate = _gate_of(dask_scheduler)
    if not gate.science_html:
        # Dask has no way to add to its menu. Should this stop working, the address still does.
        with suppress(AttributeError, LookupError):
            application: Any = dask_scheduler.http_application
            status = application.applications[0].applications["/status"].application
            status.handlers[0]._func.args[1]["pages"].append(SCIENCE)
    gate.science_html = html
    return time.monotonic() - gate.science_opened

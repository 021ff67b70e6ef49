"""Serving under a proxy's prefix."""

from fastapi.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send


class UnderPrefix:
    """Gives every path the prefix, as routing expects, whether the proxy has taken it off or not."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self.app, self.prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("path") == self.prefix:  # the page's links are relative to its folder
            return await RedirectResponse(f"{self.prefix}/")(scope, receive, send)
        scope["root_path"] = self.prefix
        if "path" in scope and not scope["path"].startswith(f"{self.prefix}/"):
            scope["path"], scope["raw_path"] = self.prefix + scope["path"], self.prefix.encode() + scope["raw_path"]
        return await self.app(scope, receive, send)

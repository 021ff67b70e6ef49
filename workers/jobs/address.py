"""Where the store is: at one server, or at whichever of several its Sentinels name as the primary."""

from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.connection import parse_url

STORE_TIMEOUT = 3.0  # seconds
TIMEOUTS: dict[str, Any] = {"socket_timeout": STORE_TIMEOUT, "socket_connect_timeout": STORE_TIMEOUT}
SENTINEL_TIMEOUT = 0.5  # so that a Sentinel that hangs leaves time to ask the next
SENTINEL_PORT = 26379
SENTINEL_SCHEMES = {"sentinel": "redis", "redis+sentinel": "redis", "rediss+sentinel": "rediss"}
SENTINEL_EXAMPLE = "redis+sentinel://:PASSWORD@HOST:26379,HOST:26379/NAME/0"


class Sentinels(NamedTuple):
    """The Sentinels that watch a store, and how to reach them and it."""

    addresses: list[tuple[str, int]]
    name: str  # that they know the store by
    own_options: dict[str, Any]  # redis-py's, for the Sentinels
    options: dict[str, Any]  # and for the store


def sentinels_of(url: str) -> Sentinels | None:
    """None for a single server. Raises `ValueError`, which does not repeat the URL, since that may hold a password."""
    scheme, _, rest = url.partition("://")
    if scheme not in SENTINEL_SCHEMES:
        return None
    authority, _, rest = rest.partition("/")
    credentials, _, hosts = authority.rpartition("@")
    path, _, query = rest.partition("?")
    name, _, database = path.partition("/")
    try:
        servers = [urlsplit(f"//{host}") for host in hosts.split(",")]
        addresses = [(server.hostname or "", server.port or SENTINEL_PORT) for server in servers]
        # redis-py reads the rest as it would for one server.
        found = parse_url(f"{SENTINEL_SCHEMES[scheme]}://{credentials}@/{int(database or 0)}?{query}")
    except ValueError:
        addresses, found = [], {}
    if not (name and addresses and all(host for host, _ in addresses)):
        raise ValueError(f"a Sentinel URL is like {SENTINEL_EXAMPLE}")
    options = {key: value for key, value in found.items() if not key.startswith(("sentinel_", "connection_class"))}
    options |= {"ssl": True} if scheme.startswith("rediss") else {}
    own = {key.removeprefix("sentinel_"): value for key, value in parse_qsl(query) if key.startswith("sentinel_")}
    own |= {key: value for key, value in options.items() if key.startswith("ssl")}
    return Sentinels(addresses, unquote(name), own | dict.fromkeys(TIMEOUTS, SENTINEL_TIMEOUT), options)


def check_url(url: str) -> None:
    """Raises `ValueError` if it names no store."""
    if not sentinels_of(url):
        try:
            parse_url(url)
        except ValueError:
            raise ValueError("a store's URL is like redis://HOST:6379/0") from None

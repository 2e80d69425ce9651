"""The parts of iio:// and spidev:// URLs."""

from collections.abc import Collection
from urllib.parse import unquote, urlsplit

from hwbeam.base.errors import InputError, suggest


def split_url(url: str, keys: Collection[str]) -> tuple[str, dict[str, str]]:
    """What stands between the scheme and the question mark, and the options after it."""
    scheme, _, rest = url.partition("://")
    address, _, query = rest.partition("?")
    options: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        key, _, value = map(unquote, item.partition("="))
        if key not in keys:
            raise InputError(f"unknown {scheme}:// option {key!r}; {suggest(key, keys)}")
        if key in options or not value:
            raise InputError(f"give the {scheme}:// option {key} once, with a value")
        options[key] = value
    return address.rstrip("/"), options


def host_and_port(address: str, default_port: int, what: str) -> tuple[str, int]:
    """There is no default host: hwbeam connects only to an address that the user gives."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and "@" not in address and parts.port != 0:
            return parts.hostname, parts.port or default_port
    except ValueError:
        pass
    raise InputError(f"{what} needs a host name or an address, as HOST or HOST:PORT, not {address!r}")

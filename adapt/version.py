"""The release that is installed."""

from importlib import metadata


def version() -> str:
    try:
        return metadata.version("adapt-asr")
    except metadata.PackageNotFoundError:  # A checkout can be run as it is.
        return "unknown"

"""The installed release of socft."""

from importlib.metadata import version

VERSION = version("socft")

"""Hydra entry points."""

from adapt.compat.moved_modules import with_former_modules

__path__ = with_former_modules(__path__)

"""The stages of training and evaluation, and the Lightning modules that run their passes."""

from adapt.compat.moved_modules import with_former_modules

__path__ = with_former_modules(__path__)

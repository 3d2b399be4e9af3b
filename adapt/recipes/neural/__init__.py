"""Pretrained networks as recognisers, and the training of their mean voice."""

from adapt.compat.moved_modules import with_former_modules

__path__ = with_former_modules(__path__)

"""Methods that give each speaker one affine transform of the features."""

from adapt.compat.moved_modules import names_of_former_module

__getattr__ = names_of_former_module(__name__)

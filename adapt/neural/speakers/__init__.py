"""The few directions in which speakers differ inside a network, and a speaker's place in them."""

from adapt.neural.speakers.basis_cmllr import BasisCmllr  # noqa: F401
from adapt.neural.speakers.eigen_mllr import EigenMllr  # noqa: F401
from adapt.neural.speakers.eigenvoice import Eigenvoices, WholeEigenvoices  # noqa: F401
from adapt.neural.speakers.nmf import Nmf  # noqa: F401
from adapt.neural.speakers.rdlt import JointRdlt, Rdlt  # noqa: F401

"""Methods that adapt a network. Configs name them as `adapt.neural.methods.Tuning` and so on."""

from adapt.neural.core.clips import Augmentation  # noqa: F401
from adapt.neural.methods.entropy import Entropy  # noqa: F401
from adapt.neural.methods.map import Map  # noqa: F401
from adapt.neural.methods.mean_voice import MeanVoice  # noqa: F401
from adapt.neural.methods.subspace import Subspace, SubspaceTraining  # noqa: F401
from adapt.neural.methods.tuning import Tuning  # noqa: F401

"""Graphs, alignment, decoding, lattices and sequence losses. All of it sees only scores."""

from adapt.search.decoder import Decoder
from adapt.search.lattice import Lattice
from adapt.search.lattice_batch import LatticeBatch
from adapt.search.lattice_decoder import LatticeDecoder
from adapt.search.sequence_loss import Reference, SequenceLoss

__all__ = ["Decoder", "Lattice", "LatticeBatch", "LatticeDecoder", "Reference", "SequenceLoss"]

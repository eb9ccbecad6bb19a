"""Networks and designs in files, and channels from other libraries' arrays."""

from conicast.problems.multicast.files.adapters import from_deepmimo, from_sionna
from conicast.problems.multicast.files.designs import load_design, save_design
from conicast.problems.multicast.files.networks import load_draws, load_network, save_network

__all__ = [
    "from_deepmimo",
    "from_sionna",
    "load_design",
    "load_draws",
    "load_network",
    "save_design",
    "save_network",
]

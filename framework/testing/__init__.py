"""The conformance suite for backends, and a scripted backend for testing failure paths.

It needs no test framework, but fits one:

    @pytest.mark.parametrize("name", conicast.testing.CHECKS)
    def test_conformance(name):
        conicast.testing.check("mine", name)
"""

from conicast.testing.checks import CHECKS, check
from conicast.testing.scripted import ScriptedBackend

__all__ = ["CHECKS", "ScriptedBackend", "check"]

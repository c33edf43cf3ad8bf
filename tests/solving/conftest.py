from unittest.mock import Mock

import pytest

from lotwise.solving.decomposition.newton import NotSeparableError


@pytest.fixture
def scip_alone(monkeypatch):
    """As if no case fell into blocks, which leaves every bound to SCIP."""
    refusal = Mock(side_effect=NotSeparableError)
    monkeypatch.setattr("lotwise.solving.strategies.blocks.Pool", refusal)

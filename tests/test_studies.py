"""The first few cases of each long study."""

import numpy as np
import pytest
from studies import STUDIES


@pytest.mark.parametrize("study", STUDIES)
def test_no_verdict_is_false_and_most_are_proofs(study):
    outcomes = [STUDIES[study](np.random.default_rng(seed)) for seed in range(6)]
    assert [each for each in outcomes if each.startswith("FALSE")] == []
    assert outcomes.count("proved") >= 3

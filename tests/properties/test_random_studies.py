"""`make properties` runs many more seeds. GRIDTOLL_STUDIES is their number, or FIRST:LAST."""

import os
from functools import lru_cache

import numpy as np
import pytest

from properties import each_key, each_sign, no_cliff, one_answer
from properties.studies import random_study

_ENDS = [int(end) for end in os.environ.get("GRIDTOLL_STUDIES", "12").split(":")]
PROPERTIES = {
    "no cliff": lambda study, random, folder: no_cliff.check(study, random),
    "one answer": one_answer.check,
    "no silent key or side effect": lambda study, random, folder: each_key.check(study, random),
    "a check for each sign": lambda study, random, folder: each_sign.check(study, random),
}
_study = lru_cache(maxsize=1)(random_study)


@pytest.mark.parametrize("name", PROPERTIES)
@pytest.mark.parametrize("seed", range(*_ENDS))
def test_a_random_study(seed, name, tmp_path):
    print(_study(seed).settings)
    PROPERTIES[name](_study(seed), np.random.default_rng(seed), tmp_path)

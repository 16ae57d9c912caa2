"""Digests of settings depend on the values alone, and stay as they were released."""

import math
from pathlib import Path

import numpy as np
import pydantic
import pytest

from gwnu.batch.calibrate import task
from gwnu.batch.jobs.search_spec import SearchSpec
from gwnu.settings.canonical import canonical_json
from gwnu.settings.search import SearchSettings

needs_released_spelling = pytest.mark.skipif(
    tuple(map(int, pydantic.VERSION.split(".")[:2])) < (2, 13),
    reason="pydantic before 2.13 spells floats differently, so it is no reference",
)


class Number(pydantic.BaseModel):
    """A model with one float, for comparing spellings."""

    x: float


@pytest.mark.parametrize(
    "text",
    ["0.0", "-250.0", "0.0001", "0.00001", "-0.000015", "9.9e-6", "1.2e-10", "1e+16", "1e+46"],
)
def test_a_float_has_one_spelling(text):
    assert canonical_json(Number(x=float(text))) == f'{{"x":{text}}}'


def test_a_numpy_float_is_spelled_like_any_other():
    assert canonical_json(Number.model_construct(x=np.float64(0.5))) == '{"x":0.5}'


@needs_released_spelling
def test_floats_are_spelled_as_the_pinned_pydantic_does():
    rng = np.random.default_rng(0)
    any_bits = np.frombuffer(rng.bytes(8 * 20_000), np.float64)
    everyday = 10 ** rng.uniform(-8, 20, 20_000)
    short = [float(f"{m}e{e}") for m in (1, -1, 2.5, 9.99) for e in range(-324, 308)]
    neighbours = [math.nextafter(x, towards) for x in short for towards in (0, math.inf)]
    for x in filter(math.isfinite, [*any_bits.tolist(), *everyday.tolist(), *short, *neighbours]):
        number = Number(x=x)
        assert canonical_json(number) == number.model_dump_json()


@needs_released_spelling
def test_every_kind_of_setting_is_spelled_as_the_pinned_pydantic_does():
    ends = "2020-01-01", "2021-06-01T01:02:03.5+02:00", 59_999.123456
    earlier = [{"until": end, "file": 'é "a"\\\n.npz', "rate_hz": 5e-5} for end in ends]
    settings = SearchSettings(
        detectors=[{"name": "arca", "file": "/a/b.npz", "rate_hz": 2e-7, "earlier": earlier}]
    )
    for fields in {}, {"include": {"seed", "detectors"}}, {"exclude": {"threads"}}:
        assert canonical_json(settings, **fields) == settings.model_dump_json(**fields)


def test_an_unfinished_calibration_keeps_the_keys_that_it_had_when_released():
    """test_network.py does the same for the default `model_version`."""
    spec = SearchSpec(SearchSettings(), {Path("d"): b"detector"})
    assert spec.digest == "8709d6a34a973b14695319f29dc1ae90e41458de49c3f290d7aabcfe73c3ceef"
    assert task.CalibrationTask(b"map", spec).key == "d4bb5d292bed9e5a737cb511"

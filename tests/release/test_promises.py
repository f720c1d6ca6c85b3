"""What releases offered and stored, as `record.py` wrote it down from each."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kacz

from ..helpers import error
from .record import MATRIX, answer, factor_answer, interface, plain, stored_objects

PICKLE = Path(__file__).with_name("format1.pickle")
RECORD = json.loads(PICKLE.with_suffix(".json").read_text())
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def assert_holds(found, recorded):
    if isinstance(recorded, dict) and "dtype" in recorded:
        assert found["dtype"] == recorded["dtype"]
        for part in ("real", "imag"):  # Φ and its bound are computed on use, so they follow this machine's rounding
            np.testing.assert_allclose(found[part], recorded[part], rtol=1e-13, atol=1e-25)
    elif isinstance(recorded, dict):
        for name in recorded:
            assert_holds(found[name], recorded[name])
    elif isinstance(recorded, list):
        for pair in zip(found, recorded, strict=True):
            assert_holds(*pair)
    else:
        assert found == recorded


@pytest.mark.parametrize("call", RECORD["interface"]["calls"])
def test_a_released_call_takes_the_same_arguments(call):
    released, today = RECORD["interface"]["calls"][call], interface()["calls"][call]
    by_position = [each for each in released if each[1] in BY_POSITION]
    assert today[: len(by_position)] == by_position
    assert [each for each in released if each not in today and each[1] != "VAR_KEYWORD"] == []
    assert [name for name, kind, default in today if [name, kind, default] not in released and not default] == []


def test_released_flags_and_statuses_remain():
    today = interface()
    assert set(RECORD["interface"]["flags"]) <= set(today["flags"])
    assert RECORD["interface"]["statuses"].items() <= today["statuses"].items()


@pytest.mark.parametrize("name", RECORD["objects"])
def test_a_released_pickle_opens_whole_and_can_be_stored_again(name):
    value = pickle.loads(PICKLE.read_bytes())[name]
    assert type(value) is type(stored_objects()[name])
    for each in (value, pickle.loads(pickle.dumps(value))):
        assert_holds(plain(each), RECORD["objects"][name])
        assert repr(each)


def test_solvers_stored_in_format_2_give_their_answers():
    recorded = json.loads(PICKLE.with_name("format2.json").read_text())["answers"]
    solvers = pickle.loads(PICKLE.with_name("format2.pickle").read_bytes())["solvers"]
    assert solvers.keys() == recorded.keys()
    for name, parts in recorded.items():
        assert error(answer(solvers[name]), np.add(parts["real"], np.multiply(1j, parts["imag"]))) < 1e-9


@pytest.mark.parametrize("number", [1, 2])
def test_results_from_before_stages_open_without_any(number):
    result = pickle.loads(PICKLE.with_name(f"format{number}.pickle").read_bytes())["result"]
    assert result.stages == ()
    assert result.method in result.explain()


def test_results_stored_in_format_3_keep_their_stages():
    recorded = json.loads(PICKLE.with_name("format3.json").read_text())["objects"]["result"]
    result = pickle.loads(PICKLE.with_name("format3.pickle").read_bytes())["result"]
    assert len(result.stages) == 2
    assert_holds(plain(result), recorded)


def test_factors_stored_in_format_4_give_their_answers():
    recorded = json.loads(PICKLE.with_name("format4.json").read_text())["factors"]
    factors = pickle.loads(PICKLE.with_name("format4.pickle").read_bytes())["factors"]
    assert factors.keys() == recorded.keys()
    for name, parts in recorded.items():
        assert error(factor_answer(factors[name]), np.add(parts["real"], np.multiply(1j, parts["imag"]))) < 1e-6


def test_a_path_stored_in_format_4_opens_whole():
    recorded = json.loads(PICKLE.with_name("format4.json").read_text())["objects"]["path"]
    assert_holds(plain(pickle.loads(PICKLE.with_name("format4.pickle").read_bytes())["path"]), recorded)


def test_a_factor_of_a_later_format_asks_for_a_newer_kacz():
    made = kacz.linalg.factor(MATRIX[:3])
    with pytest.raises(ValueError, match="newer kacz"):
        made.__setstate__(made.__getstate__() | {"format": 99})


def test_an_error_estimate_stored_in_format_2_opens():
    stored = b"ckacz._methods.error_estimate\nErrorEstimate\n(F0.5\nF2.0\ntR."
    assert pickle.loads(stored) == kacz.ErrorEstimate(0.5, 2.0)


def test_released_objects_still_work():
    objects = pickle.loads(PICKLE.read_bytes())
    assert objects["result"].rank is None
    assert objects["result"].status is kacz.Status.LEAST_SQUARES
    assert error(MATRIX @ (objects["stars"].C_inverse @ np.eye(3)), objects["stars"].Q) < 1e-14


@pytest.mark.slow
def test_a_released_pickle_opens_before_kacz_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb'))['update'].rank)"
    assert subprocess.run([sys.executable, "-c", script, PICKLE], capture_output=True, check=True).stdout.split() == [
        b"3"
    ]

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from hetopt import Cancelled
from hetoptd.server.state.pins import pin_id


def stay():
    """The check of a caller who never leaves."""


def leave():
    raise Cancelled("left")


def test_callers_who_come_together_get_one_answer_from_one_solve(make_core):
    pins, solves, together = make_core().pins, [], threading.Barrier(16)

    def ask(number):
        together.wait()
        return pins.answer(b"id", "me", lambda: solves.append(number) or bytes([number]), stay)

    with ThreadPoolExecutor(16) as threads:
        assert list(threads.map(ask, range(16))) == [bytes(solves)] * 16


def test_a_caller_who_leaves_neither_waits_nor_pins_anything(make_core):
    pins = make_core().pins

    def solve():
        with ThreadPoolExecutor() as threads, pytest.raises(Cancelled):
            threads.submit(pins.answer, b"id", "me", lambda: b"second", leave).result()
        leave()

    with pytest.raises(Cancelled):
        pins.answer(b"id", "me", solve, stay)
    assert pins.answer(b"id", "me", lambda: b"third", stay) == b"third"


def test_a_callers_flood_pushes_out_only_its_own_oldest_pins(make_core):
    pins = make_core(retention={"pins_per_caller": 3}).pins

    def ask(caller, key, answer):
        return pins.answer(pin_id(caller, key, b""), caller, lambda: answer, stay)

    for caller, key in [("quiet", "0"), *(("loud", str(number)) for number in range(10))]:
        ask(caller, key, b"old")
    assert [ask("quiet", "0", b"new"), ask("loud", "7", b"new"), ask("loud", "6", b"new")] == [b"old", b"old", b"new"]


def test_a_pin_expires(make_core):
    pins = make_core(retention={"pin_age_s": "1ns"}).pins
    assert [pins.answer(b"id", "me", lambda text=text: text, stay) for text in (b"old", b"new")] == [b"old", b"new"]


def test_no_two_callers_and_keys_run_together_into_one_identity():
    assert pin_id("uid:1", "23", b"") != pin_id("uid:12", "3", b"")

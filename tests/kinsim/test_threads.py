"""Work that threads share."""

from threading import Barrier, get_ident

import pytest

from kinsim.threads import in_threads, with_idle_threads


def test_an_idle_thread_takes_a_part_and_the_results_keep_their_order():
    both_at_work = Barrier(2, timeout=60)

    def part(number):
        both_at_work.wait()
        return number, get_ident()

    (results,) = in_threads(lambda parts: with_idle_threads(part, parts), [range(6)], 2)
    assert [number for number, _ in results] == list(range(6))
    assert len({thread for _, thread in results}) == 2


def test_busy_threads_do_their_own_parts():
    tasks = [range(first, first + 3) for first in range(4)]
    assert list(in_threads(lambda parts: with_idle_threads(str, parts), tasks, 1)) == [list(map(str, t)) for t in tasks]


def test_an_error_in_a_part_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda parts: with_idle_threads(lambda number: 1 / number, parts), [[2, 1, 0]], 2))

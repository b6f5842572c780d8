import threading
import time

import pytest

from fshape._util.parallel import counting, parallel_map, use_threads


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_nested_maps_keep_their_order_and_their_number_of_threads(threads):
    busy, counts = set(), []

    def product(row, column):
        busy.add((row, column))
        counts.append(len(busy))
        time.sleep(0.001)
        busy.remove((row, column))
        return row * column

    with use_threads(threads):
        table = parallel_map(lambda row: parallel_map(lambda column: product(row, column), range(row)), range(12))
    assert table == [[row * column for column in range(row)] for row in range(12)]
    assert max(counts) <= threads


def test_an_inner_map_gets_the_threads_that_the_outer_one_leaves():
    all_three = threading.Barrier(3, timeout=30)
    with use_threads(3):
        arrivals = parallel_map(lambda count: parallel_map(lambda _: all_three.wait(), range(count)), [3])
    assert sorted(arrivals[0]) == [0, 1, 2]


def test_the_first_items_error_is_raised_and_the_threads_stay_usable():
    both = threading.Barrier(2, timeout=30)

    def fail(item):
        both.wait()
        raise IndexError(item)

    with use_threads(2):
        with pytest.raises(IndexError, match="first"):
            parallel_map(fail, ["first", "second"])
        assert sorted(parallel_map(lambda _: both.wait(), "ab")) == [0, 1]


@pytest.mark.parametrize("threads", [1, 3])
def test_only_outermost_maps_are_counted_and_on_the_calling_thread(threads):
    told = []
    with use_threads(threads), counting(lambda *count: told.append((threading.get_ident(), *count))):
        assert parallel_map(lambda n: sum(parallel_map(abs, range(n))), range(9)) == [
            n * (n - 1) // 2 for n in range(9)
        ]
    parallel_map(abs, range(4))
    assert {(thread, total) for thread, _, total in told} <= {(threading.get_ident(), 9)}
    assert threads > 1 or [done for _, done, _ in told] == list(range(1, 10))

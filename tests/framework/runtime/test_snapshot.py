import pickle

import numpy as np

from quasiopt.framework.runtime.snapshot import SavedWhole, Snapshot
from quasiopt.framework.utils.arrays import locked


class Forgetful(SavedWhole):
    def __reduce__(self):
        return Forgetful, ()


def test_what_can_change_is_copied_and_what_cannot_is_not():
    changing, fixed, function = np.zeros(2), locked(np.ones(2)), lambda: 0
    snapshot = Snapshot.of([changing, changing, fixed, function], {})
    changing += 1
    first, second = snapshot.load({}), snapshot.load({})
    first[0] += 5
    assert (first[1].tolist(), second[0].tolist()) == ([5, 5], [0, 0])
    assert (first[2] is fixed, first[3] is function) == (True, True)


def test_a_named_object_is_replaced_and_a_lock_survives_pickling():
    data = [1, 2]
    snapshot = pickle.loads(
        pickle.dumps(Snapshot.of([data, locked(np.ones(1))], {id(data): "a"}), 4)
    )
    replaced, fixed = snapshot.load({"a": "other"})
    assert (replaced, fixed.flags.writeable) == ("other", False)


def test_nothing_is_left_behind_in_silence():
    (whole := Forgetful()).solver = 3
    assert Snapshot.of(whole, {}).load({}).solver == 3
    whole.solver = (number for number in range(3))
    assert Snapshot.of(whole, {}) is None

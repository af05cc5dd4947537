import subprocess
import sys

SCRIPT = """
import numpy as np, quasiopt as q
from quasiopt import testing
class Spy(q.Projector):
    seen = []
    def project(self, x):
        self.seen.append(x.tolist())
        return x
def examples():
    Spy.seen.clear()
    testing.check_projector(Spy(), seed=5)
    return list(Spy.seen)
first = examples()
import constants
print(first == examples())
"""


def test_a_seed_fixes_the_examples_whatever_modules_are_loaded(tmp_path):
    (tmp_path / "constants.py").write_text(
        f"X = {[i / 977 for i in range(900)] + [*range(100, 999)]}"
    )
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path).strip() == b"True"

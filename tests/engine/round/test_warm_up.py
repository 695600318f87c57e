import subprocess
import sys

SCRIPT = """
from numba.core.dispatcher import Dispatcher
import gc
from orgmarket.engine.round import render
from orgmarket.engine.round.clearing import clear
from orgmarket.engine.round.warm_up import warm_up
from support import markets
from support.benchmarks import markets as large

def loaded():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {(kernel.__name__, signature) for kernel in kernels for signature in kernel.signatures}

warm_up()
before = loaded()
for unit in None, 1:
    documents = [markets.wide_market(0, unit), *(markets.random_market(seed, unit) for seed in range(50))]
    with_reused_arrays = large.build(large.Shape((130, 60), 32, 156_000), 0, unit)
    planned = [large.planned(with_reused_arrays, saves, 0.1) for saves in (False, True)]
    for snapshot in *map(markets.snapshot, documents), with_reused_arrays, *planned:
        first = clear(snapshot)
        second = clear(large.perturb(snapshot, 0, 0.3), first.memory)
        list(render.result_json(second)), list(render.changed_allocations(second))
print(len(before) > 20, sorted(name for name, _ in loaded() - before))
"""


def test_no_round_compiles_anything_after_it(pytestconfig):
    folder = pytestconfig.rootpath / "tests"
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, capture_output=True, text=True)
    assert done.stdout == "True []\n", done.stderr

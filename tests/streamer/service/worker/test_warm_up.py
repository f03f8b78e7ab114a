import subprocess
import sys

_SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from streamer.service.worker.warm_up import warm_up

warm_up()
modules = [module for name, module in sys.modules.items() if name.startswith("tcpa_core.")]
loops = {loop for module in modules for loop in vars(module).values() if isinstance(loop, Dispatcher)}
ready = [loop for loop in loops if loop.signatures]
# A loop that only other loops call is inside their code.
called = {name for loop in loops for name in loop.py_func.__code__.co_names}
print(len(ready), *sorted(loop.__name__ for loop in loops if not loop.signatures and loop.__name__ not in called))
"""


def test_no_loop_is_left_to_be_compiled_while_the_worker_is_in_its_group():
    output = subprocess.run([sys.executable, "-c", _SCRIPT], capture_output=True, text=True, check=True)
    ready, *cold = output.stdout.split()
    assert int(ready) > 40 and cold == []

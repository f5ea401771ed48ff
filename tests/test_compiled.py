"""Numba's cache, as a new process meets it."""

import os
import subprocess
import sys

HEAD = "from bsmodel.model.compiled import compiled, inlined\n"
CALLER = HEAD + "from part import part\n@compiled\ndef whole():\n    return part()\n"
REPORT = "from caller import whole; print(whole(), sum(whole.stats.cache_hits.values()))"


def run(folder, code=REPORT, **variables):
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | variables
    command = [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(folder)!r}); {code}"]
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stdout


def write(folder, value):
    (folder / "part.py").write_text(f"{HEAD}@inlined\ndef part():\n    return {value}\n")


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    write(tmp_path, 1)
    assert [run(tmp_path), run(tmp_path)] == ["1 0\n", "1 1\n"]
    write(tmp_path, 22)
    assert run(tmp_path) == "22 0\n"


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    write(tmp_path, 1)
    # A file in the place of each folder stops even an administrator.
    (blocked := tmp_path / "__pycache__").touch()
    folders = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked))
    code = "from caller import whole; print(whole(), whole.stats.cache_path)"
    assert run(tmp_path, code, **folders) == "1 None\n"

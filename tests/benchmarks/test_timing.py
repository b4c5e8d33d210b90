import subprocess

import psutil
import pytest
import timing

CORES = "os.name and __import__('psutil').Process().cpu_affinity()"


@pytest.mark.skipif(not timing.can_pin(), reason="this system cannot pin a process")
def test_a_process_runs_on_the_cores_that_it_is_given():
    ours = psutil.Process().cpu_affinity()
    assert timing.in_new_process(CORES, cores=1) == ours[:1]
    assert timing.in_new_process(CORES, cores=slice(-1, None)) == ours[-1:]


def test_a_system_that_cannot_pin_says_so_and_still_measures(monkeypatch, capsys):
    monkeypatch.delattr(psutil.Process, "cpu_affinity", raising=False)
    assert timing.in_new_process("math.sqrt(4)", cores=1) == 2
    assert "cannot pin" in capsys.readouterr().out


def test_the_peak_counts_memory_that_was_given_back():
    result, idle = timing.with_peak_memory("time.sleep(0.3) or 7")
    _, peak = timing.with_peak_memory("time.time() and len([b'x' * 2**26, time.sleep(0.3)])")
    assert result == 7
    assert peak - idle == pytest.approx(64, abs=4)
    with pytest.raises(subprocess.CalledProcessError):
        timing.with_peak_memory("sys.exit(3)")

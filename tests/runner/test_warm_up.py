import subprocess
import sys


def test_no_kernel_is_left_to_load_during_a_trial():
    script = """if True:
        from numba.core import event
        import nomamec
        from nomamec.runner.warm_up import warm_up

        warm_up([("tdma_overlap", True)])
        with event.install_recorder("numba:compiler_lock") as recorder:
            for sizes in (2, 5, 1, 3), (6, 9, 3, 8), (5, 2, 4, 20), (5, 6, 2, 3):
                nomamec.solve(nomamec.draw_instance(*sizes), solver="exact", matching="optimal")
        assert not recorder.buffer
    """
    subprocess.run([sys.executable, "-c", script], check=True)

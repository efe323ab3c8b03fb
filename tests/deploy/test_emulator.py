import re
import shutil

import numpy as np
import pytest

from socft.deploy.c import compilers, emulator
from socft.deploy.pack import Pack
from socft.deploy.runtime import runtime_of
from support.exported import AGREEMENT, cycling, table_of
from support.strings import pack_samples, slept, toy_string
from support.toy import CAPACITY_AH

pytestmark = pytest.mark.skipif(
    not (shutil.which(emulator.EMULATOR) and shutil.which(compilers.CROSS_COMPILER)),
    reason="needs Debian's qemu-system-arm and gcc-arm-none-eabi",
)


@pytest.mark.parametrize("name", ["soc", "soh", "voltage"])
def test_the_vectors_pass_on_a_cortex_m4(packages, folders, name):
    for which in compilers.example_names(packages[name]):
        said = emulator.replay_on_board(packages[name], folders[name], which)
        assert re.fullmatch(r"(\d+) of \1 test vectors agree", said)


def test_the_timer_counts_instructions_and_a_failure_reaches_the_host(packages, folders):
    folder = folders["soc"]
    (folder / "loop.c").write_text("""
        #include <stdio.h>
        extern unsigned long board_clock(void);
        int main(void) {
            unsigned long turns = 50000, started = board_clock();
            __asm volatile("1: subs %0, #1\\n bne 1b" : "+r"(turns) : : "cc");
            fprintf(stderr, "%lu", board_clock() - started);
            return 1;
        }""")
    with pytest.raises(compilers.BuildError) as failure:
        compilers.run_tool(folder, *emulator.board_command(packages["soc"], folder, "loop.c"))
    ticks = int(str(failure.value).split()[-1])
    assert ticks * emulator.TIMER_NS / 2**emulator.SHIFT == pytest.approx(100_000, abs=20)


def test_one_cell_gives_what_predict_does(soc_model, packages, folders):
    run = cycling(400, 2.0)
    samples = [run.step_s, run.voltage_V, run.current_A, run.temperature_C]
    given = emulator.step_through(packages["soc"], folders["soc"], samples, CAPACITY_AH, on_board=True)
    expected = soc_model.predict(table_of(run), capacity_Ah=CAPACITY_AH)
    np.testing.assert_allclose(given.answers[:3].T, expected[:, 1:4], atol=AGREEMENT)
    np.testing.assert_array_equal(given.answers[3], expected["status"].to_physical())
    np.testing.assert_allclose(given.answers[4], expected["capacity_Ah"], rtol=1e-3)


def test_96_cells_spread_their_work_even_as_they_wake_and_fit_in_64_kB(soc_model, packages, folders):
    package, folder = packages["soc"], folders["soc"]
    log, _ = toy_string(np.random.default_rng(0).uniform(0.1, 0.15, 96), rows=100, step_s=1.0)
    samples = pack_samples(slept(slept(log, 30), 60, gap_s=300))
    given = emulator.step_through(package, folder, samples, CAPACITY_AH, on_board=True)
    assert given.instructions.max() < 2 * given.instructions.mean()
    expected = Pack(runtime_of(soc_model), 96).advance(samples, CAPACITY_AH)
    np.testing.assert_allclose(given.answers[0], expected.value, atol=AGREEMENT)
    assert 96 * package.state_bytes < emulator.pack_bytes(folder) < 64_000

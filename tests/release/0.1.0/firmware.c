/* Reads "step_s voltage_V current_A temperature_C" for each sample, and prints "value low high". */
#include <stdio.h>
#include <string.h>

#include "gauge.h"

int main(void)
{
    void (*reset)(gauge_cell *) = gauge_reset;
    void (*step)(gauge_cell *, float, float, float, float, float, gauge_estimate *) = gauge_step;
    static gauge_cell cell, kept;
    uint32_t *model = &cell.model;
    float *state = cell.state;
    float step_s, voltage_V, current_A, temperature_C;
    gauge_estimate estimate = {1.0f, 2.0f, 3.0f};

    if (estimate.value != 1.0f || estimate.low != 2.0f || estimate.high != 3.0f)
        return 1;
    reset(&cell);
    while (scanf("%f %f %f %f", &step_s, &voltage_V, &current_A, &temperature_C) == 4) {
        step(&cell, step_s, voltage_V, current_A, temperature_C, GAUGE_CAPACITY_AH, &estimate);
        printf("%.7g %.7g %.7g\n", estimate.value, estimate.low, estimate.high);
        /* A power cycle after every sample: the struct is all that is remembered. */
        kept = cell;
        memset(&cell, 0, sizeof cell);
        *model = kept.model;
        memcpy(state, kept.state, sizeof cell.state);
    }
    return 0;
}

/* Saves, damages and restores a cell and a pack. It stops at the first promise that is not kept. */
#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "unit_pack.h"

#define CELLS 5

static float next(unit_cell *cell, float voltage_V)
{
    unit_estimate estimate;
    unit_step(cell, 1, voltage_V, -1, 25, 2, &estimate);
    return estimate.value;
}

static void put(uint8_t *bytes, uint32_t word)
{
    for (int i = 0; i < 4; i++) bytes[i] = (uint8_t)(word >> 8 * i);
}

static void seal(uint8_t *bytes, size_t size)
{
    uint32_t crc = ~0u;
    for (size_t i = 32; i < 8 * size; i++) crc = crc >> 1 ^ ((crc ^ bytes[i / 8] >> i % 8) & 1 ? 0xEDB88320u : 0);
    put(bytes, ~crc);
}

static void one_cell(void)
{
    unit_cell cell = {0}, other = {0};
    uint8_t saved[UNIT_SAVED_BYTES], spoilt[UNIT_SAVED_BYTES];
    const float cold = next(&other, 3.6f);

    for (int i = 0; i < 50; i++) next(&cell, 3.9f);
    unit_save(&cell, saved);
    FILE *file = fopen("cell.saved", "wb");
    assert(fwrite(saved, sizeof saved, 1, file) == 1 && fclose(file) == 0);
    const float warm = next(&cell, 3.6f);
    assert(unit_restore(&other, saved, sizeof saved) == UNIT_RESTORED);
    assert(next(&other, 3.6f) == warm && warm != cold);

    for (size_t bit = 0; bit < 8 * sizeof saved; bit += 3) {
        memcpy(spoilt, saved, sizeof saved);
        spoilt[bit / 8] ^= (uint8_t)(1 << bit % 8);
        other = cell;
        assert(unit_restore(&other, spoilt, sizeof spoilt) == UNIT_DAMAGED && next(&other, 3.6f) == cold);
    }
    assert(unit_restore(&other, saved, sizeof saved - 1) == UNIT_DAMAGED);
    assert(unit_restore(&other, saved, 0) == UNIT_DAMAGED);
    memset(spoilt, 0xFF, sizeof spoilt);
    assert(unit_restore(&other, spoilt, sizeof spoilt) == UNIT_DAMAGED);

    const struct { int at; unit_restoring result; } others[] = {{8, UNIT_FOREIGN}, {4, UNIT_OTHER_FORMAT}};
    for (int i = 0; i < 2; i++) {
        memcpy(spoilt, saved, sizeof saved);
        spoilt[others[i].at]++;
        seal(spoilt, sizeof spoilt);
        other = cell;
        assert(unit_restore(&other, spoilt, sizeof spoilt) == others[i].result && next(&other, 3.6f) == cold);
    }

    /* A struct that was kept without a CRC, as the first release's firmware does. */
    memset(&other, 0x3F, sizeof other);
    assert(next(&other, 3.6f) == cold);
    memset(other.state, 0xFF, sizeof other.state);
    assert(next(&other, 3.6f) == cold);
}

static void run(unit_pack *pack, float voltage_V, int samples)
{
    const float each_V[CELLS] = {voltage_V, voltage_V - 0.02f, voltage_V, voltage_V + 0.01f, voltage_V};
    const float each_C[CELLS] = {25, 25, 25, 25, 25};
    unit_pack_estimate estimate;
    for (int i = 0; i < samples; i++) unit_pack_step(pack, 1, each_V, -1, each_C, 2, &estimate);
}

static void a_pack(int samples, float tolerance)
{
    static unit_member members[CELLS], others[CELLS];
    static uint8_t saved[UNIT_PACK_SAVED_BYTES(CELLS)];
    unit_pack pack, other;

    unit_pack_reset(&pack, members, CELLS);
    unit_pack_reset(&other, others, CELLS);
    run(&pack, 3.9f, samples);
    unit_pack_save(&pack, saved);
    assert(unit_pack_restore(&other, saved, sizeof saved) == UNIT_RESTORED);
    run(&pack, 3.9f, 8);
    run(&other, 3.9f, 8);
    for (int k = 0; k < CELLS; k++) {
        const float apart = members[k].soc.value - others[k].soc.value;
        assert(apart * apart <= tolerance * tolerance);
    }

    saved[UNIT_PACK_SAVED_BYTES(2) + 30] ^= 1;
    assert(unit_pack_restore(&other, saved, sizeof saved) == UNIT_DAMAGED);
    for (int k = 0; k < CELLS; k++) assert((others[k].own.value != others[k].own.value) == (k == 2));
    assert(unit_pack_restore(&other, saved, UNIT_PACK_SAVED_BYTES(4)) == UNIT_FOREIGN);
}

int main(void)
{
    one_cell();
    a_pack(2, 0.01f); /* while some cells still wait, and so join early */
    a_pack(50, 0);
    return 0;
}

/* The codes on the parts, and stepping through the table. */
#include "hwb.h"
#include "hwb_internal.h"

uint8_t hwb_codes[HWB_BEAM_BYTES];
static uint16_t active_beam, stepping, stepped_at_ms;
static uint8_t timer_runs;

uint8_t hwb_select(uint16_t beam)
{
    const struct hwb_table *table = hwb_store_table();

    if (beam >= table->beams) {
        return 0;
    }
    hwb_store_read(table->codes_offset + beam * HWB_BEAM_BYTES, hwb_codes, (unsigned)HWB_BEAM_BYTES);
    hwb_bus_apply(hwb_codes);
    active_beam = beam;
    return 1;
}

void hwb_beams_latch_live(void)
{
    hwb_bus_apply(hwb_codes);
    active_beam = HWB_LIVE_CODES;
}

uint16_t hwb_beams_active(void)
{
    return active_beam;
}

uint16_t hwb_beams_stepping(void)
{
    return stepping;
}

void hwb_beams_set_stepping(uint16_t value)
{
    stepping = value;
    timer_runs = 0;
}

static void step(void)
{
    if (active_beam != HWB_LIVE_CODES && !hwb_select((uint16_t)(active_beam + 1))) {
        (void)hwb_select(0);
    }
}

void hwb_trigger(void)
{
    if (stepping == HWB_STEP_ON_TRIGGER) {
        step();
    }
}

void hwb_tick(uint16_t now_ms)
{
    uint16_t waited = (uint16_t)(now_ms - stepped_at_ms);

    if (!timer_runs) {
        stepped_at_ms = now_ms;
        timer_runs = stepping != HWB_HOLD && stepping != HWB_STEP_ON_TRIGGER;
    } else if (waited >= stepping) {
        /* The period does not drift, but steps that were missed while busy are not made up in a burst. */
        stepped_at_ms = waited - stepping < stepping ? (uint16_t)(stepped_at_ms + stepping) : now_ms;
        step();
    }
}

void hwb_init(void)
{
    hwb_bus_start();
    hwb_store_init();
    hwb_beams_set_stepping(hwb_store_boot_stepping());
    (void)hwb_select(hwb_store_boot_beam());
}

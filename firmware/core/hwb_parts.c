/* Starting the RF parts, and noticing when they get power late or lose it. It knows nothing of beams. */
#include "hwb_internal.h"

#define RETRY_MS 250U /* between looks at chips that are not ready; a look takes under a millisecond at 1 MHz */

static uint8_t state;

static uint8_t can_probe(void)
{
    return HWB_PROBES_CHIPS && (hwb_port_capabilities() & HWB_CAN_READ_CHIPS);
}

static uint8_t probe(void)
{
#if HWB_PROBES_CHIPS
    return hwb_bus_probe();
#else
    return HWB_PARTS_READY;
#endif
}

void hwb_parts_start(uint8_t with_reset)
{
    uint8_t has_started = hwb_bus_start(with_reset);

    state = can_probe() ? probe() : HWB_PARTS_READY;
    if (state == HWB_PARTS_READY && !has_started) {
        state = HWB_PARTS_NOT_STARTED;
    }
    if (state != HWB_PARTS_READY && has_started) {
        hwb_bus_shut_down();
    }
}

uint8_t hwb_parts_state(void)
{
    return state;
}

/* Without amplifiers nothing is at risk, and chips that seem silent may only lack a data line. */
uint8_t hwb_parts_accept_beams(void)
{
    return !HWB_HAS_AMPLIFIERS || state == HWB_PARTS_READY;
}

/* Parts that cannot be read get their settings again, unless the start-up has already verified those. */
uint8_t hwb_parts_need_restart(void)
{
    return state != HWB_PARTS_READY || (can_probe() ? probe() != HWB_PARTS_READY : !HWB_HAS_AMPLIFIERS);
}

uint8_t hwb_parts_watch(uint16_t now_ms)
{
    static uint16_t probed_at_ms;
    uint16_t period_ms = state == HWB_PARTS_READY ? HWB_CHIP_CHECK_MS : RETRY_MS;
    uint8_t found;

    if (!can_probe() || period_ms == 0 || (uint16_t)(now_ms - probed_at_ms) < period_ms) {
        return 0;
    }
    probed_at_ms = now_ms;
    found = probe();
    if (found == HWB_PARTS_SILENT) {
        hwb_bus_shut_down();
        state = HWB_PARTS_SILENT;
        return 0;
    }
    return found != HWB_PARTS_READY || state != HWB_PARTS_READY;
}

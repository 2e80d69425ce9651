/* Starting the RF parts, and noticing when they get power late or fail. It knows nothing of beams. */
#include "hwb_internal.h"

#define RETRY_MS 250U /* between looks at chips that are not ready; a look takes under a millisecond at 1 MHz */

static uint8_t fault, failure;
static uint8_t was_powered; /* the amplifiers have had their drain, so a fault is no longer late power */
static uint8_t is_due;

static uint8_t can_probe(void)
{
    return HWB_PROBES_CHIPS && (hwb_port_capabilities() & HWB_CAN_READ_CHIPS);
}

static uint8_t gate_supply_is_good(void)
{
#ifdef HWB_POWER_GOOD_LEVEL
    return (hwb_port_power_good() != 0) == HWB_POWER_GOOD_LEVEL;
#else
    return 1;
#endif
}

static uint8_t inspect(uint8_t reads_chips)
{
    if (!gate_supply_is_good()) {
        return HWB_GATE_SUPPLY;
    }
#if HWB_PROBES_CHIPS
    return reads_chips ? hwb_bus_probe() : HWB_NO_FAULT;
#else
    (void)reads_chips;
    return HWB_NO_FAULT;
#endif
}

static void set_fault(uint8_t found, uint8_t were_running)
{
    fault = found;
    if (found != HWB_NO_FAULT) {
        hwb_bus_shut_down();
    }
    if (HWB_IS_GUARDED && found != HWB_NO_FAULT && were_running) {
        failure = found;
    }
}

void hwb_parts_init(void)
{
    was_powered = 0;
    failure = HWB_NO_FAULT;
    hwb_parts_start(1);
}

void hwb_parts_start(uint8_t with_reset)
{
    uint8_t found = hwb_bus_start(with_reset), cause = HWB_NO_FAULT;

#if HWB_HAS_AMPLIFIERS
    was_powered |= hwb_bus_reached_drain();
#endif
    /* A register also reads wrong in a chip that is silent or has been reset. */
    if (HWB_HAS_AMPLIFIERS ? found == HWB_WRONG_REGISTER : can_probe()) {
        cause = inspect(1);
    }
    set_fault(cause != HWB_NO_FAULT ? cause : found, HWB_HAS_AMPLIFIERS && was_powered);
}

uint8_t hwb_parts_fault(void)
{
    return HWB_PROBES_CHIPS ? fault : HWB_NO_FAULT;
}

uint8_t hwb_parts_take_failure(void)
{
    uint8_t found = failure;

    failure = HWB_NO_FAULT;
    return found;
}

uint8_t hwb_parts_state(void)
{
    return hwb_parts_fault() == HWB_NO_FAULT ? HWB_PARTS_READY
           : fault == HWB_CHIP_SILENT        ? HWB_PARTS_SILENT
                                             : HWB_PARTS_NOT_STARTED;
}

uint8_t hwb_parts_are_latched(void)
{
    return HWB_HAS_AMPLIFIERS && was_powered && fault != HWB_NO_FAULT;
}

/* Without amplifiers nothing is at risk, and chips that seem silent may only lack a data line. */
uint8_t hwb_parts_accept_beams(void)
{
    return !HWB_HAS_AMPLIFIERS || fault == HWB_NO_FAULT;
}

void hwb_parts_check(void)
{
    is_due = 0;
    if (HWB_PROBES_CHIPS && fault == HWB_NO_FAULT) {
        set_fault(inspect(can_probe()), 1);
    }
}

/* Parts that cannot be read get their settings again, unless the start-up has already verified those. */
uint8_t hwb_parts_need_restart(void)
{
    hwb_parts_check();
    return hwb_parts_fault() != HWB_NO_FAULT || !(can_probe() || HWB_HAS_AMPLIFIERS);
}

/* The shutdown is repeated, since a chip that gets its power back has its gates at 0 V. */
uint8_t hwb_parts_may_restart(void)
{
    uint8_t found;

    if (hwb_parts_fault() == HWB_NO_FAULT) {
        return 0;
    }
    found = hwb_parts_are_latched() ? fault : inspect(can_probe());
    if (hwb_parts_are_latched() || found == HWB_CHIP_SILENT || found == HWB_GATE_SUPPLY) {
        set_fault(found, 0);
        return 0;
    }
    return can_probe() || fault == HWB_GATE_SUPPLY;
}

void hwb_parts_check_soon(void)
{
    is_due = HWB_HAS_AMPLIFIERS && HWB_CHIP_CHECK_MS != 0;
}

uint8_t hwb_parts_are_due(uint16_t now_ms)
{
    static uint16_t looked_at_ms;
    uint8_t is_watched = fault == HWB_NO_FAULT || (hwb_parts_are_latched() && HWB_CHIP_CHECK_MS != 0);
    uint16_t period_ms = is_watched ? HWB_CHIP_CHECK_MS : RETRY_MS;

    if (!HWB_PROBES_CHIPS) {
        return 0;
    }
    if (fault == HWB_NO_FAULT && !gate_supply_is_good()) {
        set_fault(HWB_GATE_SUPPLY, 1);
    } else if (!is_due && (period_ms == 0 || (uint16_t)(now_ms - looked_at_ms) < period_ms)) {
        return 0;
    }
    looked_at_ms = now_ms;
    return 1;
}

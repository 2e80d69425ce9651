/* Starting the RF parts, and noticing when they get power late or fail. It knows nothing of beams. */
#include "hwb_internal.h"

#define RETRY_MS 250U /* between looks at chips that are not ready; a look takes under a millisecond at 1 MHz */

static uint8_t fault, failure;
static uint8_t was_powered; /* the amplifiers have had their drain, so a fault is no longer late power */
static uint8_t is_due;
static uint32_t unchecked_us; /* by the port's clock until the last tick, and as announced since */

/* With amplifiers the start-up reads the chips, so that works on any port that has real ones. */
static uint8_t can_probe(void)
{
    uint32_t port = HWB_PROBES_CHIPS ? hwb_port_capabilities() : 0;

    return (port & HWB_CAN_READ_CHIPS) || (HWB_PROBES_CHIPS && HWB_HAS_AMPLIFIERS && !(port & HWB_IS_SIMULATED));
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
    return reads_chips ? hwb_bus_probe() : (uint8_t)HWB_NO_FAULT;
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
#if HWB_TRANSMITS
        hwb_bus_stop(); /* at once, as slow work may go on before the failure is taken */
#endif
    }
}

void hwb_parts_init(void)
{
    was_powered = 0;
    failure = HWB_NO_FAULT;
    hwb_parts_start(1);
}

static void end_start_up(uint8_t found)
{
    uint8_t cause = HWB_NO_FAULT;

#if HWB_HAS_AMPLIFIERS
    was_powered |= hwb_bus_reached_drain();
#endif
    /* A register also reads wrong in a chip that is silent or has been reset. */
    if (HWB_HAS_AMPLIFIERS ? found == HWB_WRONG_REGISTER : can_probe()) {
        cause = inspect(1);
    }
    set_fault(cause != HWB_NO_FAULT ? cause : found, HWB_HAS_AMPLIFIERS && was_powered);
}

void hwb_parts_start(uint8_t with_reset)
{
    end_start_up(hwb_bus_start(with_reset));
}

uint8_t hwb_parts_fault(void)
{
    return HWB_PROBES_CHIPS ? fault : (uint8_t)HWB_NO_FAULT;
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
    if (HWB_KEEPS_CHECKING) {
        unchecked_us = 0;
    }
    if (HWB_PROBES_CHIPS && fault == HWB_NO_FAULT) {
        set_fault(inspect(can_probe()), 1);
    }
}

#if HWB_KEEPS_CHECKING
void hwb_parts_before_delay(uint32_t microseconds)
{
    uint8_t is_late = unchecked_us + microseconds > 1000UL * HWB_CHIP_CHECK_MS;

    if (is_late && hwb_parts_are_latched()) { /* as a tick does: the last shutdown may have been damaged */
        hwb_bus_shut_down();
    }
    if (is_late || !gate_supply_is_good()) {
        hwb_parts_check();
    }
    unchecked_us += microseconds;
}
#endif

#if HWB_PAUSES_TO_ERASE
static uint8_t is_paused;

void hwb_parts_pause(void)
{
    if (!is_paused && fault == HWB_NO_FAULT) {
        is_paused = 1;
        hwb_bus_pause();
        hwb_parts_check(); /* the write that switches to receive can be damaged too */
    }
}

uint8_t hwb_parts_resume(uint8_t keeps_direction)
{
    if (!is_paused) {
        return 0;
    }
    is_paused = 0;
    hwb_parts_check();
    if (fault == HWB_NO_FAULT) {
        end_start_up(hwb_bus_resume(keeps_direction));
    }
    return 1;
}
#endif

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
    is_due = HWB_HAS_AMPLIFIERS && HWB_KEEPS_CHECKING;
}

uint8_t hwb_parts_are_due(uint16_t now_ms)
{
    static uint16_t looked_at_ms;
    uint8_t is_watched = fault == HWB_NO_FAULT || (hwb_parts_are_latched() && HWB_CHIP_CHECK_MS != 0);
    uint16_t period_ms = is_watched ? HWB_CHIP_CHECK_MS : RETRY_MS;
    uint16_t waited_ms = (uint16_t)(now_ms - looked_at_ms);

    if (!HWB_PROBES_CHIPS) {
        return 0;
    }
    if (HWB_KEEPS_CHECKING) {
        unchecked_us = 1000UL * waited_ms;
    }
    if (fault == HWB_NO_FAULT && !gate_supply_is_good()) {
        set_fault(HWB_GATE_SUPPLY, 1);
    } else if (!is_due && (period_ms == 0 || waited_ms < period_ms)) {
        return 0;
    }
    looked_at_ms = now_ms;
    return 1;
}

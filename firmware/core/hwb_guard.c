/* The safe state, and every way into the core that can lead to it.
 *
 * The one rule: a fault, a fallback from damaged storage, the end of the time limit and a stop all end in
 * make_safe. After it the board receives, and only a request for a beam, or for stepping, makes it transmit. */
#include "hwb.h"
#include "hwb_internal.h"

#define DEFAULT_LIMIT_MS 2000U

static uint8_t fault, mode_before_beam;
static uint8_t has_ticked;
static uint16_t ticked_at_ms, limit_ms;
static uint16_t left_ms; /* 0: not under the limit */

/* A table with no transmit beams can do no harm, so a fault leaves its stepping alone. */
static void make_safe(uint8_t always_holds)
{
    left_ms = 0;
    hwb_beams_receive();
    if (always_holds || hwb_store_table()->modes_offset) {
        hwb_beams_set_stepping(HWB_HOLD);
    }
}

/* Acts on what the parts and the beams have found since the last call, and returns that fault. */
static uint8_t take_fault(void)
{
    uint8_t found = HWB_IS_GUARDED ? hwb_parts_take_failure() : (uint8_t)HWB_NO_FAULT;

    if (HWB_TRANSMITS && hwb_beams_take_damage() && found == HWB_NO_FAULT) {
        found = HWB_DAMAGED_STORAGE;
    }
    if (found != HWB_NO_FAULT) {
        fault = found;
        make_safe(0);
    }
    return found;
}

static void start_again(uint8_t with_reset)
{
    uint8_t was_latched = hwb_parts_are_latched();

    if (was_latched) {
        fault = HWB_NO_FAULT;
        make_safe(0);
    }
    hwb_parts_start(with_reset);
    (void)take_fault();
    hwb_beams_resume();
    (void)take_fault();
    has_ticked = 0; /* the host could not renew the limit meanwhile, so that time does not count */
}

/* Returns a fault that is new. Parts with no amplifiers, and those that have never run, are started again. */
static uint8_t check_parts(void)
{
    uint8_t found;

    hwb_parts_check();
    found = take_fault();
    if (hwb_parts_may_restart()) {
        start_again(0);
    }
    return found;
}

void hwb_guard_check(void)
{
    if (hwb_parts_fault() == HWB_NO_FAULT) {
        (void)check_parts();
    }
    (void)take_fault();
}

uint8_t hwb_restart(uint8_t with_reset)
{
    if (HWB_IS_GUARDED) { /* the restart would hide a fault that has not been seen yet */
        hwb_parts_check();
        (void)take_fault();
    }
    start_again(with_reset);
    return hwb_parts_state() == HWB_PARTS_READY;
}

void hwb_stop(void)
{
    if (HWB_TRANSMITS) {
        make_safe(1);
        hwb_guard_check(); /* the write that switches to receive can be damaged too */
    }
}

uint8_t hwb_fault(void)
{
    return hwb_parts_are_latched() || hwb_parts_fault() == HWB_GATE_SUPPLY ? hwb_parts_fault() : fault;
}

uint8_t hwb_uses_flashed_table(void)
{
    return hwb_store_table()->slot != HWB_BUILT_IN && !hwb_store_fell_back();
}

void hwb_guard_set_limit(uint16_t milliseconds)
{
    limit_ms = milliseconds;
    if (left_ms > 0) {
        left_ms = milliseconds;
    }
}

/* A request's count starts at the tick before it, so the limit is never late. */
static void keep_time_limit(uint16_t now_ms)
{
    uint16_t passed_ms = has_ticked ? (uint16_t)(now_ms - ticked_at_ms) : 0;

    has_ticked = 1;
    ticked_at_ms = now_ms;
    if (left_ms > passed_ms) {
        left_ms = (uint16_t)(left_ms - passed_ms);
    } else if (left_ms > 0) {
        fault = HWB_TIME_RAN_OUT;
        hwb_stop();
    }
}

void hwb_guard_after_request(void)
{
    if (hwb_parts_resume(1)) {
        has_ticked = 0; /* as for a start-up */
    }
    (void)take_fault();
}

void hwb_guard_before_beam(uint8_t is_limited)
{
    if (hwb_parts_resume(0)) { /* the beam sets the direction */
        has_ticked = 0;
    }
    if (!HWB_TRANSMITS || hwb_parts_are_latched()) {
        return;
    }
    if (HWB_TR_IS_EXTERNAL && left_ms > 0 && !is_limited) { /* a receive beam does not end its transmission */
        hwb_beams_receive();
    }
    fault = HWB_NO_FAULT;
    left_ms = is_limited ? limit_ms : 0;
    mode_before_beam = hwb_beams_mode();
}

/* Chips are likeliest to fail as the amplifiers start to draw current, so that is checked before the reply. */
enum hwb_status hwb_guard_after_beam(uint8_t is_from_host)
{
    uint8_t found = take_fault();

    if (HWB_TRANSMITS && found == HWB_NO_FAULT && hwb_beams_mode() != mode_before_beam &&
        hwb_parts_fault() == HWB_NO_FAULT) {
        found = check_parts();
    } else if (HWB_HAS_AMPLIFIERS && is_from_host && hwb_parts_accept_beams()) {
        hwb_parts_check_soon();
    }
    return found == HWB_NO_FAULT ? HWB_OK : found == HWB_DAMAGED_STORAGE ? HWB_BAD_CHECKSUM : HWB_PARTS_NOT_READY;
}

void hwb_guard_use_table(void)
{
    hwb_guard_before_beam(0);
    hwb_beams_use_table(0, 1);
    (void)hwb_guard_after_beam(1); /* the table is in use all the same, and DETAILS tells of a fault */
    if (hwb_parts_are_latched()) {
        make_safe(0);
    }
}

uint8_t hwb_select(uint16_t beam)
{
    if (beam >= hwb_store_table()->beams || hwb_parts_are_latched()) {
        return 0;
    }
    if (beam == hwb_beams_active()) { /* a program does that to put the chips right */
        hwb_bus_forget();
    }
    hwb_guard_before_beam(0);
    hwb_beams_select(beam);
    return take_fault() == HWB_NO_FAULT;
}

void hwb_triggers(uint16_t count)
{
    hwb_beams_trigger(count);
    (void)take_fault();
}

void hwb_trigger(void)
{
    hwb_triggers(1);
}

void hwb_tick(uint16_t now_ms)
{
    if (HWB_TRANSMITS) {
        keep_time_limit(now_ms);
    }
    if (hwb_parts_are_due(now_ms)) {
        (void)check_parts();
    }
    hwb_beams_tick(now_ms);
    (void)take_fault();
}

void hwb_init(void)
{
    if (HWB_IS_GUARDED) {
        fault = HWB_NO_FAULT;
        has_ticked = 0;
        limit_ms = DEFAULT_LIMIT_MS;
        left_ms = 0;
    }
    hwb_parts_init();
    hwb_store_init();
    if (HWB_HAS_AMPLIFIERS) { /* the port's clock may start only now */
        hwb_parts_check();
    }
    hwb_beams_set_stepping(hwb_store_boot_stepping());
    hwb_beams_use_table(hwb_store_boot_beam(), !hwb_store_is_doubtful());
    if (hwb_store_is_doubtful()) {
        fault = HWB_DAMAGED_STORAGE;
        make_safe(0);
    }
    (void)take_fault();
}

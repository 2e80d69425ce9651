/* Applying beams and live codes, and stepping through the table. */
#include "hwb_internal.h"

uint8_t hwb_codes[HWB_BEAM_BYTES];
static uint32_t missed_triggers;
static uint16_t active_beam, stepping, stepped_at_ms;
static uint8_t active_mode, timer_runs, table_is_in_ram;
static uint8_t codes_are_partial; /* the host has sent the first part of a beam, which a step would overwrite */
static uint8_t is_withheld;       /* nothing may transmit until the next beam is asked for */
static uint8_t modes_sum, found_damage;

static void read_beam(uint16_t beam, uint8_t *codes)
{
    hwb_store_read(hwb_store_table()->codes_offset + beam * HWB_BEAM_BYTES, codes, (unsigned)HWB_BEAM_BYTES);
}

static uint8_t mode_bits(uint16_t beam)
{
    const struct hwb_table *table = hwb_store_table();

    return HWB_TRANSMITS && table->modes_offset ? hwb_image_byte(table->slot, table->modes_offset + beam / 8U) : 0;
}

static uint8_t mode_of(uint16_t beam)
{
    return mode_bits(beam) >> beam % 8U & 1U;
}

/* How many beams before this one have this mode. */
static uint16_t count_before(uint16_t beam, uint8_t mode)
{
    uint16_t index, transmit_beams = 0;
    uint8_t bits = 0;

    for (index = 0; HWB_TRANSMITS && index < beam; index++) {
        bits = index % 8U ? (uint8_t)(bits >> 1) : mode_bits(index);
        transmit_beams = (uint16_t)(transmit_beams + (bits & 1U));
    }
    return mode == HWB_TRANSMIT ? transmit_beams : (uint16_t)(beam - transmit_beams);
}

static void apply(uint8_t mode, uint8_t position)
{
    active_mode = mode;
    codes_are_partial = 0;
    if (hwb_parts_fault() != HWB_NO_FAULT) { /* chips that seem silent may miss any beam */
        hwb_bus_forget();
    }
    if (hwb_parts_accept_beams()) {
        hwb_bus_apply(hwb_codes, mode, position);
    }
}

static void apply_beam(uint16_t beam)
{
    uint8_t mode = mode_of(beam);

    read_beam(beam, hwb_codes);
    apply(mode, HWB_RAM_POSITIONS && table_is_in_ram ? (uint8_t)count_before(beam, mode) : HWB_NO_POSITION);
}

/* An external TR signal can switch at any time, so the n-th beams of both directions are applied together. */
static void apply_partner(uint16_t beam)
{
    uint8_t mode = mode_of(beam);
    uint16_t other, to_skip = count_before(beam, mode);

    for (other = 0; other < hwb_store_table()->beams; other++) {
        if (mode_of(other) != mode && to_skip-- == 0) {
            apply_beam(other);
            return;
        }
    }
}

static void withhold(void)
{
#if HWB_TRANSMITS
    is_withheld = 1;
    hwb_bus_stop();
#endif
}

/* Any one changed byte changes it. */
static uint8_t sum_of_modes(void)
{
    uint16_t bytes = (uint16_t)((hwb_store_table()->beams + 7UL) / 8);
    uint8_t sum = 0;

    while (bytes-- > 0) {
        sum = (uint8_t)((sum << 1 | sum >> 7) ^ mode_bits((uint16_t)(8U * bytes)));
    }
    return sum;
}

/* Modes are read from storage each time, where one bit that has changed could make a receive beam transmit. */
static void apply_active_beam(void)
{
    uint8_t transmits = mode_of(active_beam) == HWB_TRANSMIT;

    if ((transmits || HWB_TR_IS_EXTERNAL) && !is_withheld && sum_of_modes() != modes_sum) {
        found_damage = 1;
        withhold();
    }
    if (transmits && is_withheld) {
        read_beam(active_beam, hwb_codes);
        hwb_beams_latch_live(HWB_RECEIVE);
        return;
    }
    if (HWB_TR_IS_EXTERNAL && !is_withheld) {
        apply_partner(active_beam);
    }
    apply_beam(active_beam);
}

void hwb_beams_select(uint16_t beam)
{
    is_withheld = 0;
    active_beam = beam;
    apply_active_beam();
}

/* A transmit beam's codes stay, as live codes, so that the host can tell what the parts hold. */
void hwb_beams_receive(void)
{
    withhold();
    if (HWB_TRANSMITS && active_mode == HWB_TRANSMIT) {
        hwb_beams_latch_live(HWB_RECEIVE);
    }
}

uint8_t hwb_beams_take_damage(void)
{
    uint8_t found = found_damage;

    found_damage = 0;
    return found;
}

static void fill_beam_ram(void)
{
#if HWB_RAM_POSITIONS
    static uint8_t codes[HWB_BEAM_BYTES]; /* hwb_codes may hold live codes */
    uint16_t beam, beams = hwb_store_table()->beams;
    uint8_t next_position[2] = {0, 0};

    table_is_in_ram = count_before(beams, HWB_RECEIVE) <= HWB_RAM_POSITIONS &&
                      count_before(beams, HWB_TRANSMIT) <= HWB_RAM_POSITIONS;
    for (beam = 0; table_is_in_ram && hwb_parts_accept_beams() && beam < beams; beam++) {
        uint8_t mode = mode_of(beam);

        read_beam(beam, codes);
        hwb_parts_before_delay(HWB_STORE_US_PER_BEAM);
        hwb_bus_store(codes, mode, next_position[mode]++);
    }
    if (HWB_KEEPS_CHECKING) {
        hwb_parts_check(); /* a RAM address can be one bit from that of a gate's bias */
    }
#endif
}

void hwb_beams_use_table(uint16_t beam, uint8_t may_transmit)
{
    if (HWB_TRANSMITS) {
        modes_sum = sum_of_modes();
    }
    is_withheld = 0;
    if (!may_transmit) {
        withhold();
    }
    active_beam = beam;
    hwb_beams_resume();
}

void hwb_beams_resume(void)
{
    hwb_bus_forget();
    fill_beam_ram();
    if (active_beam == HWB_LIVE_CODES) {
        apply(active_mode, HWB_NO_POSITION);
    } else {
        apply_active_beam();
    }
}

void hwb_beams_expect_more_codes(void)
{
    codes_are_partial = 1;
}

void hwb_beams_latch_live(uint8_t mode)
{
    apply(mode, HWB_NO_POSITION);
    active_beam = HWB_LIVE_CODES;
}

uint16_t hwb_beams_active(void)
{
    return active_beam;
}

uint8_t hwb_beams_mode(void)
{
    return active_mode;
}

uint16_t hwb_beams_stepping(void)
{
    return stepping;
}

uint32_t hwb_beams_missed_triggers(void)
{
    return missed_triggers;
}

void hwb_beams_set_stepping(uint16_t value)
{
    stepping = value;
    missed_triggers = 0;
    timer_runs = codes_are_partial = 0;
}

static uint8_t can_step(void)
{
    return active_beam != HWB_LIVE_CODES && !codes_are_partial && !hwb_parts_are_latched();
}

static void step(uint16_t count)
{
    uint16_t beam = active_beam, beams = hwb_store_table()->beams;

    while (count >= beams - beam) { /* no division, which is slow on an 8-bit controller */
        count = (uint16_t)(count - (beams - beam));
        beam = 0;
    }
    hwb_beams_select((uint16_t)(beam + count));
}

void hwb_beams_trigger(uint16_t count)
{
    if (count > 0 && stepping == HWB_STEP_ON_TRIGGER && can_step()) {
        step(count);
        missed_triggers += count - (uint32_t)hwb_parts_accept_beams();
    }
}

void hwb_beams_tick(uint16_t now_ms)
{
    uint16_t waited = (uint16_t)(now_ms - stepped_at_ms);

    if (!timer_runs) {
        stepped_at_ms = now_ms;
        timer_runs = stepping != HWB_HOLD && stepping != HWB_STEP_ON_TRIGGER;
    } else if (waited >= stepping) {
        /* The period does not drift, but steps that were missed while busy are not made up in a burst. */
        stepped_at_ms = waited - stepping < stepping ? (uint16_t)(stepped_at_ms + stepping) : now_ms;
        if (can_step()) {
            step(1);
        }
    }
}

/* Declarations shared by the files of the core. */
#ifndef HWB_INTERNAL_H
#define HWB_INTERNAL_H

#include <stddef.h>
#include <stdint.h>

#include "hwb.h"
#include "hwb_port.h"

#if HWB_BOARD_FORMAT != 5
#error "hwb_board.h comes from another version of hwbeam: build the project again"
#endif
#if HWB_MAX_PAYLOAD < 48 || HWB_MAX_PAYLOAD > 1024
#error "HWB_MAX_PAYLOAD must be from 48 to 1024"
#endif
#ifndef HWB_WRITE_UNIT
#define HWB_WRITE_UNIT 1
#endif
#if HWB_WRITE_UNIT < 1 || HWB_SETTINGS_BYTES % HWB_WRITE_UNIT != 0
#error "HWB_WRITE_UNIT must be 1, 2, 4, 8, 16 or 32"
#endif
#ifndef HWB_PORT_FLUSHES
#define HWB_PORT_FLUSHES 0
#endif
#ifndef HWB_ERASE_IS_QUICK
#define HWB_ERASE_IS_QUICK 0
#endif

#define HWB_IS_GUARDED (HWB_TRANSMITS || HWB_HAS_AMPLIFIERS) /* otherwise a fault can do no harm */
#define HWB_KEEPS_CHECKING (HWB_IS_GUARDED && HWB_CHIP_CHECK_MS != 0) /* during slow work too */
#if HWB_KEEPS_CHECKING && defined(HWB_DRAIN_REST_LEVEL) && !HWB_ERASE_IS_QUICK
#define HWB_PAUSES_TO_ERASE 1
#else
#define HWB_PAUSES_TO_ERASE 0
#endif
#define HWB_BEAM_BYTES ((uint32_t)HWB_ELEMENTS * HWB_ELEMENT_BYTES)
#define HWB_READ_US_PER_BYTE 64UL /* twice what an Uno takes to read a byte of a table and add it to a CRC */
#define HWB_SERIAL_BYTES 16U
#define HWB_CRC_BYTES 4U
#define HWB_CRC_START 0xFFFFFFFFUL
#define HWB_LIVE_CODES 0xFFFFU /* in place of a beam number */

/* Stepping is one of these, or a period in milliseconds. */
#define HWB_HOLD 0U
#define HWB_LONGEST_PERIOD_MS 60000U
#define HWB_STEP_ON_TRIGGER 0xFFFFU

/* hwb_bytes.c: little-endian numbers of 1 to 4 bytes, and CRC-32 (invert the result). */
uint32_t hwb_get(const uint8_t *bytes, uint8_t count);
uint8_t *hwb_put(uint8_t *bytes, uint32_t value, uint8_t count);
uint32_t hwb_crc_add(uint32_t crc, uint8_t byte);
uint32_t hwb_crc(const uint8_t *bytes, uint16_t count);

/* hwb_slots.c: reading table images. */
struct hwb_table {
    uint32_t length, crc;
#if HWB_STEERS
    size_t steering_bytes; /* before the CRC; 0 if it has no steering data */
#endif
    uint16_t codes_offset, beams;
    uint8_t modes_offset; /* of one bit for each beam; 0 if all beams receive */
    uint8_t slot;         /* 0, 1 or HWB_BUILT_IN */
};
#define HWB_BUILT_IN 0xFFU
#define HWB_SLOT_AREA(slot) ((slot) ? HWB_SLOT_1 : HWB_SLOT_0)

void hwb_image_read(uint8_t slot, uint32_t offset, uint8_t *data, unsigned count);
uint8_t hwb_image_byte(uint8_t slot, uint32_t offset);
#if HWB_STEERS
hwb_steer_address hwb_steering_open(const struct hwb_table *table); /* the address holds until the next call */
#endif

/* hwb_image.c: checking them. */
uint32_t hwb_image_length(uint8_t slot); /* as its header states it */
enum hwb_status hwb_image_inspect(uint8_t slot, uint32_t length, struct hwb_table *found);
uint8_t hwb_code_byte_fits(uint32_t offset, uint8_t byte); /* the offset counts from the start of a beam */

/* hwb_store.c: the table in use, and the settings that survive a reset. */
void hwb_store_init(void);
const struct hwb_table *hwb_store_table(void);
uint8_t hwb_store_fell_back(void);
uint8_t hwb_store_is_doubtful(void); /* after damage, the table and boot beam may not be those last chosen */
void hwb_store_read(uint32_t offset, uint8_t *data, unsigned count);
const uint8_t *hwb_store_serial(void);
uint16_t hwb_store_boot_beam(void);
uint16_t hwb_store_boot_stepping(void);
enum hwb_status hwb_store_set_boot_stepping(uint16_t stepping);
enum hwb_status hwb_store_set_serial(const uint8_t *serial);
enum hwb_status hwb_store_set_boot_beam(uint16_t beam);
enum hwb_status hwb_store_use_built_in(void);
enum hwb_status hwb_store_begin(uint32_t length, uint32_t crc);
enum hwb_status hwb_store_write(uint32_t offset, const uint8_t *data, uint16_t length);
enum hwb_status hwb_store_commit(uint32_t crc, uint8_t *switched);

/* hwb_parts.c. A fault is one of HWB_CHIP_SILENT to HWB_GATE_SUPPLY. Finding one shuts the amplifiers down. */
void hwb_parts_init(void);
void hwb_parts_start(uint8_t with_reset);
void hwb_parts_check(void);          /* looks at parts that are ready */
void hwb_parts_check_soon(void);     /* the next hwb_parts_are_due says yes */
uint8_t hwb_parts_are_due(uint16_t now_ms);
uint8_t hwb_parts_may_restart(void); /* looks at parts that are not ready; 1 if they can be started unasked */
uint8_t hwb_parts_need_restart(void);
uint8_t hwb_parts_fault(void);       /* what keeps them from being ready */
uint8_t hwb_parts_take_failure(void); /* the fault of parts that had been running; it is returned once */
uint8_t hwb_parts_are_latched(void);
uint8_t hwb_parts_state(void);       /* HWB_PARTS_READY, HWB_PARTS_SILENT or HWB_PARTS_NOT_STARTED */
uint8_t hwb_parts_accept_beams(void);

/* Slow work comes in steps, each announced with the longest that it takes. The parts are checked before a step that
 * would outlast the check interval. An erase has no steps, so the drain is off from then until hwb_parts_resume,
 * which returns whether it was. */
#if HWB_KEEPS_CHECKING
void hwb_parts_before_delay(uint32_t microseconds);
#else
#define hwb_parts_before_delay(microseconds) ((void)0)
#endif
#if HWB_PAUSES_TO_ERASE
void hwb_parts_pause(void);
uint8_t hwb_parts_resume(uint8_t keeps_direction);
#else
#define hwb_parts_pause() ((void)0)
#define hwb_parts_resume(keeps_direction) 0
#endif

/* hwb_beams.c. The current codes are one beam, laid out as in a table image. */
extern uint8_t hwb_codes[HWB_BEAM_BYTES];
void hwb_beams_use_table(uint16_t beam, uint8_t may_transmit); /* after the table in use has changed */
void hwb_beams_resume(void);                                   /* after the parts have been started again */
void hwb_beams_select(uint16_t beam);
void hwb_beams_expect_more_codes(void);
void hwb_beams_latch_live(uint8_t mode);
void hwb_beams_receive(void);
uint8_t hwb_beams_take_damage(void); /* whether a beam was withheld since the last call, as its mode is damaged */
void hwb_beams_tick(uint16_t now_ms);
void hwb_beams_trigger(uint16_t count);
uint8_t hwb_beams_mode(void);
uint32_t hwb_beams_missed_triggers(void);
uint16_t hwb_beams_active(void);
uint16_t hwb_beams_stepping(void);
void hwb_beams_set_stepping(uint16_t value);

/* hwb_guard.c, which also has most functions of hwb.h. Whatever applies a beam for the host, or live codes,
 * does so between hwb_guard_before_beam and hwb_guard_after_beam. */
void hwb_guard_before_beam(uint8_t is_limited);
enum hwb_status hwb_guard_after_beam(uint8_t is_from_host);
void hwb_guard_use_table(void); /* applies beam 0 of a table that the host has chosen */
void hwb_guard_after_request(void);
void hwb_guard_check(void);
void hwb_guard_set_limit(uint16_t milliseconds);

/* hwb_live.c */
#if HWB_STEERS
enum hwb_status hwb_live_steer(const struct hwb_steer_request *request, uint8_t is_limited, uint8_t is_from_host);
#endif

/* hwb_commands.c. `reply` may overlap `request`: each command reads its arguments before it answers. */
enum hwb_status hwb_execute(uint8_t command, const uint8_t *request, uint16_t length, uint8_t *reply,
                            uint16_t *reply_length);

#endif

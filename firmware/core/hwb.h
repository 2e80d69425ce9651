/* The device side of the hwbeam protocol: C99, no heap, no library calls.
 * A port implements hwb_port.h, calls hwb_init once, and then passes it each received byte.
 * None of these functions may be called from an interrupt, or while another of them runs. */
#ifndef HWB_H
#define HWB_H

#include <stdint.h>

#include "hwb_board.h"
#if HWB_STEERS
#include "hwb_steer.h"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* The protocol's statuses. */
enum hwb_status {
    HWB_OK,
    HWB_UNKNOWN_COMMAND,
    HWB_BAD_LENGTH,
    HWB_OUT_OF_RANGE,
    HWB_WRONG_BOARD,
    HWB_TOO_LARGE,
    HWB_NO_TRANSFER,
    HWB_BAD_CHECKSUM,
    HWB_BAD_TABLE,
    HWB_STORAGE_FAILED,
    HWB_PARTS_NOT_READY,
    HWB_NO_STEERING_DATA,
    HWB_BAD_DIRECTION,
    HWB_BAD_FREQUENCY,
    HWB_BAD_MODE,
    HWB_BAD_TEMPERATURE
};

/* Initializes the RF parts, finds the table to use and applies its boot beam. */
void hwb_init(void);

/* A complete request is carried out and answered before this returns. */
void hwb_receive(uint8_t byte);

/* Call often, with a clock that may wrap. Applies the next beam when the timer's period is over, checks the
 * chips and the gates' supply, and keeps the time limit. */
void hwb_tick(uint16_t now_ms);

/* Call for each rising edge of the trigger input. Applies the next beam if the board steps on triggers. */
void hwb_trigger(void);

/* The same for all the edges since the last call, as counted by an interrupt. It advances by that many beams and
 * applies only the last, so the board stays in step. The host is told how many were skipped. */
void hwb_triggers(uint16_t count);

/* Repeats the parts' start-up and applies the current beam again; call it after switching their supplies on.
 * After a fault it clears the latch, and the board receives.
 * A soft reset is sent only if `with_reset` is set and that is safe. Returns 0 if the parts are not ready. */
uint8_t hwb_restart(uint8_t with_reset);

/* Applies a beam of the table in use. Returns 0 if there is no such beam, or if a fault keeps it from that.
 * Chips are sent only the registers that change, unless the beam is the one that is applied already. If your program
 * writes their gains or phases itself, call hwb_bus_forget afterwards. */
uint8_t hwb_select(uint16_t beam);

/* Applies your own codes, and switches to `mode`: HWB_RECEIVE or HWB_TRANSMIT. They are HWB_ELEMENTS times
 * HWB_ELEMENT_BYTES bytes, by element and field, each field in whole little-endian bytes. Nothing is stored, and the
 * board does not step until a beam is selected again.
 * Returns HWB_OK, which is 0. With HWB_BAD_MODE, or HWB_OUT_OF_RANGE for a code that does not fit its field, the beam
 * stays as it was. HWB_PARTS_NOT_READY means that the parts have not started, or have failed. */
enum hwb_status hwb_apply_codes(const uint8_t *codes, uint8_t mode);

#if HWB_STEERS
/* The same for the codes that the steering data of the table in use gives. hwb_steer.h has the request's units.
 * With HWB_NO_STEERING_DATA, or HWB_BAD_DIRECTION to HWB_BAD_TEMPERATURE for a request outside that data, the beam stays
 * as it was. */
enum hwb_status hwb_steer(const struct hwb_steer_request *request);
#endif

/* Makes a board that can transmit receive, and stop stepping, until a beam is applied or the host makes it step. */
void hwb_stop(void);

/* Why the board last left transmit by itself, or withheld it: HWB_NO_FAULT or one of its kind in hwb_board.h. */
uint8_t hwb_fault(void);

/* 0 if the built-in table is in use, or an older one because the last one flashed is damaged. Its beams and steering
 * data may then lack this unit's calibration. */
uint8_t hwb_uses_flashed_table(void);

#ifdef __cplusplus
}
#endif

#endif

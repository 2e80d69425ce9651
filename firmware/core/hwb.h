/* The device side of the hwbeam protocol: C99, no heap, no library calls.
 * A port implements hwb_port.h, calls hwb_init once, and then passes it each received byte.
 * None of these functions may be called from an interrupt, or while another of them runs. */
#ifndef HWB_H
#define HWB_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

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

/* Applies a beam of the table in use. Returns 0 if there is no such beam, or if a fault keeps it from that. */
uint8_t hwb_select(uint16_t beam);

/* Makes a board that can transmit receive, and stop stepping, until a beam is applied or the host makes it step. */
void hwb_stop(void);

/* Why the board last left transmit by itself, or withheld it: HWB_NO_FAULT or one of its kind in hwb_board.h. */
uint8_t hwb_fault(void);

#ifdef __cplusplus
}
#endif

#endif

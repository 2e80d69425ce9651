/* The device side of the hwbeam protocol: C99, no heap, no library calls.
 * A port implements hwb_port.h, calls hwb_init once, and then hands over each received byte.
 * None of these functions may be called from an interrupt, or while another of them runs. */
#ifndef HWB_H
#define HWB_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Starts the parts up, finds the table to use and applies its boot beam. */
void hwb_init(void);

/* A complete request is carried out and answered before this returns. */
void hwb_receive(uint8_t byte);

/* Call often, with a clock that may wrap. Applies the next beam when the timer's period is over. */
void hwb_tick(uint16_t now_ms);

/* Call for each rising edge of the trigger input. Applies the next beam if the board steps on triggers. */
void hwb_trigger(void);

/* Applies a beam of the table in use. Returns 0 if there is no such beam. */
uint8_t hwb_select(uint16_t beam);

#ifdef __cplusplus
}
#endif

#endif

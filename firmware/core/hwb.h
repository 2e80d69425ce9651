/* The device side of the hwbeam protocol: C99, no heap, no library calls.
 * A port implements hwb_port.h, calls hwb_init once, and then hands over each received byte. */
#ifndef HWB_H
#define HWB_H

#include <stdint.h>

/* Finds the table to use and applies its boot beam. */
void hwb_init(void);

/* A complete request is carried out and answered before this returns. Not for use in an interrupt. */
void hwb_receive(uint8_t byte);

#endif

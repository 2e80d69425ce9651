/* Computes one beam's codes for a direction, a frequency, a mode and a temperature, from a unit's steering data.
 * C99, with integers only, no heap, no static variables and no library calls. docs/steering.md has the method.
 *
 * It needs one more file, hwb_steer_config.h, which describes the board's codes:
 *
 *   HWB_STEER_ELEMENTS     the number of channels
 *   HWB_STEER_PHASE_BITS   of the phase code; 0 for I/Q words
 *   HWB_STEER_ATTEN_BITS   of the attenuation code; 0 if there is none
 *   HWB_STEER_IQ_BITS      of each I/Q word; 0 for a phase shifter
 *
 * The data is a plain array, unless that file also says how to read it:
 *
 *   HWB_STEER_BYTE(address)   gives the byte there, as pgm_read_byte or eeprom_read_byte does
 *   HWB_STEER_ADDRESS         the type of an address: a pointer to bytes (the default) or an unsigned integer
 */
#ifndef HWB_STEER_H
#define HWB_STEER_H

#include <stddef.h>
#include <stdint.h>

#include "hwb_steer_config.h"

#ifdef __cplusplus
extern "C" {
#endif

#ifndef HWB_STEER_ADDRESS
#define HWB_STEER_ADDRESS const uint8_t *
#endif
typedef HWB_STEER_ADDRESS hwb_steer_address;

/* The size of one beam's codes. */
#define HWB_STEER_CODE_BYTES                                                                                     \
    ((size_t)HWB_STEER_ELEMENTS *                                                                                \
     ((HWB_STEER_PHASE_BITS + 7U) / 8U + (HWB_STEER_ATTEN_BITS + 7U) / 8U + (HWB_STEER_IQ_BITS + 7U) / 8U * 2U))

#define HWB_STEER_RECEIVE 0U
#define HWB_STEER_TRANSMIT 1U

/* In place of a temperature: 25 C, or the end of the stored range that is nearest to it. */
#define HWB_STEER_NO_TEMPERATURE (-32767 - 1)

struct hwb_steer_request {
    uint64_t frequency_hz;
    int32_t theta_mdeg;        /* from broadside, in 0.001 degrees. On a line, positive is toward the last element */
    int32_t phi_mdeg;          /* from x toward y, within +-360 degrees. On a line it is 0 */
    int16_t temperature_centi; /* in 0.01 C. Data that was not calibrated at a stated temperature ignores it */
    uint8_t mode;              /* HWB_STEER_RECEIVE or HWB_STEER_TRANSMIT */
};

enum hwb_steer_status {
    HWB_STEER_OK,
    HWB_STEER_BAD_DATA, /* of another version or size, or for other codes than this board's */
    HWB_STEER_BAD_DIRECTION,
    HWB_STEER_BAD_FREQUENCY,
    HWB_STEER_BAD_MODE,
    HWB_STEER_BAD_TEMPERATURE
};

/* Writes HWB_STEER_CODE_BYTES of codes: by element and field, each in whole little-endian bytes, as in a table image.
 * Unless it returns HWB_STEER_OK, the codes are untouched.
 * Whatever the data holds, nothing outside its `length` is read, and every code fits its field. */
enum hwb_steer_status hwb_steer_codes(hwb_steer_address data, size_t length, const struct hwb_steer_request *request,
                                      uint8_t *codes);

/* The modes that the data holds, as bit 0 for receive and bit 1 for transmit; 0 if it is HWB_STEER_BAD_DATA.
 * This checks the data's structure. A changed number shows only in a checksum, such as that of a table image. */
uint8_t hwb_steer_check(hwb_steer_address data, size_t length);

#ifdef __cplusplus
}
#endif

#endif

#include "hwb_internal.h"

uint32_t hwb_get(const uint8_t *bytes, uint8_t count)
{
    uint32_t value = 0;

    while (count-- > 0) {
        value = value << 8 | bytes[count];
    }
    return value;
}

uint8_t *hwb_put(uint8_t *bytes, uint32_t value, uint8_t count)
{
    while (count-- > 0) {
        *bytes++ = (uint8_t)value;
        value >>= 8;
    }
    return bytes;
}

/* Bit by bit: a look-up table would take half of an ATmega328P's RAM. */
uint32_t hwb_crc_add(uint32_t crc, uint8_t byte)
{
    uint8_t bit;

    crc ^= byte;
    for (bit = 0; bit < 8; bit++) {
        crc = (crc & 1U) ? (uint32_t)(crc >> 1 ^ 0xEDB88320UL) : crc >> 1;
    }
    return crc;
}

uint32_t hwb_crc(const uint8_t *bytes, uint16_t count)
{
    uint32_t crc = HWB_CRC_START;

    while (count-- > 0) {
        crc = hwb_crc_add(crc, *bytes++);
    }
    return ~crc;
}

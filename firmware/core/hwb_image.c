/* Checking a table image. docs/formats.md has the layout. */
#include "hwb_internal.h"

enum { IMG_VERSION = 4, IMG_FIELD_COUNT = 5, IMG_CODES_OFFSET = 6, IMG_LENGTH = 8, IMG_FINGERPRINT = 12,
       IMG_ELEMENTS = 16, IMG_BEAMS = 18, IMG_FIELDS = 36 };

#define IMAGE_MAGIC 0x54425748UL /* "HWBT" */
#define RECEIVE_ONLY_VERSION 1U
#define VERSION_WITH_MODES 2U
#define VERSION_WITH_STEERING 3U
#define FIELDS_END (IMG_FIELDS + 2U * HWB_FIELDS)

static uint32_t image_number(uint8_t slot, uint32_t offset, uint8_t count)
{
    uint32_t value = 0;

    while (count-- > 0) {
        value = value << 8 | hwb_image_byte(slot, offset + count);
    }
    return value;
}

uint32_t hwb_image_length(uint8_t slot)
{
    return image_number(slot, IMG_LENGTH, 4);
}

uint8_t hwb_code_byte_fits(uint32_t offset, uint8_t byte)
{
    const uint8_t *limits = hwb_code_limits + 2U * (uint8_t)(offset % HWB_ELEMENT_BYTES);

    return (uint8_t)(byte - HWB_ROM_BYTE(limits)) <= HWB_ROM_BYTE(limits + 1);
}

/* The built-in image always has this board's field list. */
static uint8_t has_the_boards_fields(uint8_t slot)
{
    uint8_t offset, is_same = hwb_image_byte(slot, IMG_FIELD_COUNT) == HWB_FIELDS;

    for (offset = IMG_FIELDS; is_same && offset < FIELDS_END; offset++) {
        is_same = hwb_image_byte(slot, offset) == hwb_image_byte(HWB_BUILT_IN, offset);
    }
    return is_same;
}

#if HWB_STEERS
/* Steering data comes with mode bits even if all beams receive. Such a table is treated as one without them. */
static enum hwb_status inspect_steering(struct hwb_table *found, uint16_t header_bytes)
{
    uint8_t steered_modes = hwb_steer_check(hwb_steering_open(found), found->steering_bytes);
    uint8_t transmits = 0;

    while (header_bytes > FIELDS_END) {
        transmits |= hwb_image_byte(found->slot, --header_bytes);
    }
    if (!transmits) {
        found->modes_offset = 0;
    }
    transmits |= steered_modes >> HWB_STEER_TRANSMIT;
    return steered_modes && (HWB_TRANSMITS || !transmits) ? HWB_OK : HWB_BAD_TABLE;
}
#endif

enum hwb_status hwb_image_inspect(uint8_t slot, uint32_t length, struct hwb_table *found)
{
    uint32_t crc = HWB_CRC_START, offset, end = length - HWB_CRC_BYTES, codes_end = end;
    uint16_t header_bytes = FIELDS_END;
    uint8_t version, codes_fit = 1;

    if (length < IMG_FIELDS + HWB_CRC_BYTES || (slot != HWB_BUILT_IN && length > HWB_SLOT_BYTES)) {
        return HWB_BAD_TABLE;
    }
    found->slot = slot;
    found->length = length;
    found->codes_offset = (uint16_t)image_number(slot, IMG_CODES_OFFSET, 2);
    found->beams = (uint16_t)image_number(slot, IMG_BEAMS, 2);
    found->modes_offset = 0;
    version = hwb_image_byte(slot, IMG_VERSION);
#if HWB_STEERS
    if (version == VERSION_WITH_STEERING && found->codes_offset < end &&
        found->beams <= (end - found->codes_offset) / HWB_BEAM_BYTES) {
        codes_end = found->codes_offset + found->beams * HWB_BEAM_BYTES;
    }
    found->steering_bytes = (size_t)(end - codes_end);
#endif
    for (offset = 0; offset < end; offset++) {
        uint8_t byte = hwb_image_byte(slot, offset);

        hwb_parts_before_delay(HWB_READ_US_PER_BYTE);
        crc = hwb_crc_add(crc, byte);
        if (offset >= found->codes_offset && offset < codes_end &&
            !hwb_code_byte_fits(offset - found->codes_offset, byte)) {
            codes_fit = 0;
        }
    }
    found->crc = ~crc;
    if (found->crc != image_number(slot, end, HWB_CRC_BYTES)) {
        return HWB_BAD_CHECKSUM;
    }
    if ((HWB_TRANSMITS && version == VERSION_WITH_MODES) || (HWB_STEERS && version == VERSION_WITH_STEERING)) {
        found->modes_offset = FIELDS_END;
        header_bytes = (uint16_t)(FIELDS_END + (found->beams + 7UL) / 8);
    } else if (version != RECEIVE_ONLY_VERSION) {
        return HWB_BAD_TABLE;
    }
    if (image_number(slot, 0, 4) != IMAGE_MAGIC) {
        return HWB_BAD_TABLE;
    }
    if (image_number(slot, IMG_FINGERPRINT, 4) != HWB_FINGERPRINT) {
        return HWB_WRONG_BOARD;
    }
    if (hwb_image_length(slot) != length || image_number(slot, IMG_ELEMENTS, 2) != HWB_ELEMENTS ||
        found->codes_offset < header_bytes || found->codes_offset >= codes_end || !codes_fit ||
        !has_the_boards_fields(slot)) {
        return HWB_BAD_TABLE;
    }
#if HWB_STEERS
    if (version == VERSION_WITH_STEERING) {
        return inspect_steering(found, header_bytes);
    }
#endif
    end -= found->codes_offset;
    return end % HWB_BEAM_BYTES == 0 && end / HWB_BEAM_BYTES == found->beams ? HWB_OK : HWB_BAD_TABLE;
}

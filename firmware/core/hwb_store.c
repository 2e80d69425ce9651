/* Two table slots and two settings records. The newer valid record names the slot in use, so writing one
 * record is the commit: a power cut leaves either the old record or the new one. */
#include "hwb_internal.h"

/* Offsets in a settings record and in a table image; docs/formats.md has both layouts. */
enum { SET_VERSION = 0, SET_SLOT = 1, SET_BOOT_BEAM = 2, SET_GENERATION = 4, SET_SERIAL = 8,
       SET_TABLE_CRC = 24, SET_CRC = 28 };
enum { IMG_VERSION = 4, IMG_CODES_OFFSET = 6, IMG_LENGTH = 8, IMG_FINGERPRINT = 12, IMG_ELEMENTS = 16,
       IMG_BEAMS = 18, IMG_FIXED_BYTES = 36 };

#define SETTINGS_VERSION 1U
#define IMAGE_VERSION 1U
#define IMAGE_MAGIC 0x54425748UL /* "HWBT" */

static uint8_t settings[HWB_SETTINGS_BYTES], settings_area;
static struct hwb_table table;
static struct {
    uint32_t length, crc, written;
    uint8_t open;
} transfer;

static enum hwb_area slot_area(uint8_t slot)
{
    return slot ? HWB_SLOT_1 : HWB_SLOT_0;
}

static uint8_t spare_slot(void)
{
    return settings[SET_SLOT] == 0;
}

static uint8_t image_byte(uint8_t slot, uint32_t offset)
{
    return slot == HWB_BUILT_IN ? HWB_ROM_BYTE(&hwb_builtin[offset]) : hwb_port_read(slot_area(slot), offset);
}

static uint32_t image_number(uint8_t slot, uint32_t offset, uint8_t count)
{
    uint32_t value = 0;

    while (count-- > 0) {
        value = value << 8 | image_byte(slot, offset + count);
    }
    return value;
}

/* Checks the image in a slot, as it really lies in storage, and describes it. */
static enum hwb_status inspect(uint8_t slot, uint32_t length, struct hwb_table *found)
{
    uint32_t crc = HWB_CRC_START, offset, code_bytes;

    if (length < IMG_FIXED_BYTES + 4 || (slot != HWB_BUILT_IN && length > HWB_SLOT_BYTES)) {
        return HWB_BAD_TABLE;
    }
    for (offset = 0; offset < length - 4; offset++) {
        crc = hwb_crc_add(crc, image_byte(slot, offset));
    }
    found->slot = slot;
    found->length = length;
    found->crc = ~crc;
    found->codes_offset = (uint16_t)image_number(slot, IMG_CODES_OFFSET, 2);
    found->beams = (uint16_t)image_number(slot, IMG_BEAMS, 2);
    if (found->crc != image_number(slot, length - 4, 4)) {
        return HWB_BAD_CHECKSUM;
    }
    if (image_number(slot, 0, 4) != IMAGE_MAGIC || image_byte(slot, IMG_VERSION) != IMAGE_VERSION) {
        return HWB_BAD_TABLE;
    }
    if (image_number(slot, IMG_FINGERPRINT, 4) != HWB_FINGERPRINT) {
        return HWB_WRONG_BOARD;
    }
    if (image_number(slot, IMG_LENGTH, 4) != length || image_number(slot, IMG_ELEMENTS, 2) != HWB_ELEMENTS ||
        found->codes_offset < IMG_FIXED_BYTES || found->codes_offset >= length - 4) {
        return HWB_BAD_TABLE;
    }
    code_bytes = length - 4 - found->codes_offset;
    return code_bytes % HWB_BEAM_BYTES == 0 && code_bytes / HWB_BEAM_BYTES == found->beams ? HWB_OK : HWB_BAD_TABLE;
}

static uint8_t read_settings(uint8_t area, uint8_t *record)
{
    uint8_t index;

    for (index = 0; index < HWB_SETTINGS_BYTES; index++) {
        record[index] = hwb_port_read(area ? HWB_SETTINGS_1 : HWB_SETTINGS_0, index);
    }
    return record[SET_VERSION] == SETTINGS_VERSION && hwb_crc(record, SET_CRC) == hwb_get(record + SET_CRC, 4);
}

static void load_settings(void)
{
    uint8_t other[HWB_SETTINGS_BYTES], index;
    uint8_t first_is_valid = read_settings(0, settings), second_is_valid = read_settings(1, other);

    settings_area = !first_is_valid || (second_is_valid && hwb_get(other + SET_GENERATION, 4) >
                                                               hwb_get(settings + SET_GENERATION, 4));
    for (index = 0; settings_area && index < HWB_SETTINGS_BYTES; index++) {
        settings[index] = second_is_valid ? other[index] : 0;
    }
    if (!first_is_valid && !second_is_valid) {
        settings[SET_SLOT] = HWB_BUILT_IN;
    }
}

/* Writes the changed settings over the older record. Reading back decides whether that took. */
static enum hwb_status save_settings(void)
{
    enum hwb_area area = settings_area ? HWB_SETTINGS_0 : HWB_SETTINGS_1;
    uint32_t generation = hwb_get(settings + SET_GENERATION, 4) + 1;

    settings[SET_VERSION] = SETTINGS_VERSION;
    hwb_put(settings + SET_GENERATION, generation, 4);
    hwb_put(settings + SET_CRC, hwb_crc(settings, SET_CRC), 4);
    if (hwb_port_erase(area)) {
        (void)hwb_port_write(area, 0, settings, HWB_SETTINGS_BYTES);
    }
    load_settings();
    return hwb_get(settings + SET_GENERATION, 4) == generation ? HWB_OK : HWB_STORAGE_FAILED;
}

void hwb_store_init(void)
{
    uint8_t slot;

    transfer.open = 0;
    load_settings();
    slot = settings[SET_SLOT];
    /* The other slot is no fallback: it holds a table that the user replaced. */
    if (slot > 1 || inspect(slot, image_number(slot, IMG_LENGTH, 4), &table) != HWB_OK ||
        table.crc != hwb_get(settings + SET_TABLE_CRC, 4)) {
        (void)inspect(HWB_BUILT_IN, HWB_BUILTIN_BYTES, &table);
    }
}

const struct hwb_table *hwb_store_table(void)
{
    return &table;
}

uint8_t hwb_store_table_byte(uint32_t offset)
{
    return image_byte(table.slot, offset);
}

const uint8_t *hwb_store_serial(void)
{
    return settings + SET_SERIAL;
}

uint16_t hwb_store_boot_beam(void)
{
    uint16_t beam = (uint16_t)hwb_get(settings + SET_BOOT_BEAM, 2);

    return table.crc == hwb_get(settings + SET_TABLE_CRC, 4) && beam < table.beams ? beam : 0;
}

enum hwb_status hwb_store_set_serial(const uint8_t *serial)
{
    uint8_t index, changed = 0;

    for (index = 0; index < HWB_SERIAL_BYTES; index++) {
        changed |= settings[SET_SERIAL + index] != serial[index];
        settings[SET_SERIAL + index] = serial[index];
    }
    return changed ? save_settings() : HWB_OK;
}

static enum hwb_status save_choice(const struct hwb_table *chosen, uint16_t beam)
{
    settings[SET_SLOT] = chosen->slot;
    hwb_put(settings + SET_TABLE_CRC, chosen->crc, 4);
    hwb_put(settings + SET_BOOT_BEAM, beam, 2);
    return save_settings();
}

enum hwb_status hwb_store_set_boot_beam(uint16_t beam)
{
    if (beam == hwb_store_boot_beam()) {
        return HWB_OK;
    }
    if (table.slot != settings[SET_SLOT]) {
        transfer.open = 0; /* the spare slot is about to change */
    }
    return save_choice(&table, beam);
}

enum hwb_status hwb_store_begin(uint32_t length, uint32_t crc)
{
    uint8_t is_erased = transfer.open && transfer.written == 0;

    if (length > HWB_SLOT_BYTES) {
        return HWB_TOO_LARGE;
    }
    transfer.length = length;
    transfer.crc = crc;
    transfer.written = 0;
    transfer.open = is_erased || hwb_port_erase(slot_area(spare_slot()));
    return transfer.open ? HWB_OK : HWB_STORAGE_FAILED;
}

enum hwb_status hwb_store_write(uint32_t offset, const uint8_t *data, uint16_t length)
{
    if (!transfer.open) {
        return HWB_NO_TRANSFER;
    }
    if (offset <= transfer.written && length <= transfer.written - offset) {
        return HWB_OK; /* a repeat, after a lost reply */
    }
    if (offset != transfer.written || length > transfer.length - offset) {
        return HWB_OUT_OF_RANGE;
    }
    if (!hwb_port_write(slot_area(spare_slot()), offset, data, length)) {
        transfer.open = 0;
        return HWB_STORAGE_FAILED;
    }
    transfer.written += length;
    return HWB_OK;
}

enum hwb_status hwb_store_commit(uint32_t crc, uint8_t *switched)
{
    struct hwb_table found;
    enum hwb_status status;

    *switched = 0;
    if (!transfer.open) {
        return table.slot != HWB_BUILT_IN && table.crc == crc ? HWB_OK : HWB_NO_TRANSFER;
    }
    if (transfer.written != transfer.length || transfer.crc != crc) {
        return HWB_BAD_CHECKSUM;
    }
    status = inspect(spare_slot(), transfer.length, &found);
    if (status == HWB_OK) {
        status = found.crc == crc ? save_choice(&found, 0) : HWB_BAD_CHECKSUM;
    }
    if (status == HWB_OK) {
        table = found;
        transfer.open = 0;
        *switched = 1;
    }
    return status;
}

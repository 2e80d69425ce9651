/* Two table slots and two settings records. The newer valid record names the slot in use, so writing one
 * record is the commit: a power cut leaves either the old record or the new one. */
#include "hwb_internal.h"

/* Offsets in a settings record; docs/formats.md has the layout. */
enum { SET_VERSION = 0, SET_SLOT = 1, SET_BOOT_BEAM = 2, SET_GENERATION = 4, SET_STEPPING = 6,
       SET_SERIAL = 8, SET_TABLE_CRC = 24, SET_CRC = 28 };

#define SETTINGS_VERSION 2U
#define STEPPING_AS_BUILT 0xFFFEU
#define NO_AREA 0xFFU
/* What storage writes in half a check interval, rounded up to whole words of at least 4 bytes. */
#define WORD_BYTES (HWB_WRITE_UNIT > 4 ? HWB_WRITE_UNIT : 4)
#define PIECE_BYTES ((500UL * HWB_CHIP_CHECK_MS / (HWB_WRITE_US_PER_BYTE + 1UL) / WORD_BYTES + 1) * WORD_BYTES)
#define DOUBTFUL_BEAM 0xFFFFU /* in place of the boot beam, until the host chooses a table or a beam again */

static uint8_t settings[HWB_SETTINGS_BYTES], settings_area, fell_back;
static uint8_t is_damaged;  /* a record is neither valid nor unused */
static uint8_t is_doubtful; /* so the record in use may be the older one. Only boards that transmit mind that */
static struct hwb_table table;
static struct {
    uint32_t length, crc, written;
    uint8_t open;
    uint8_t is_unchanged; /* the host is sending the table in use, so it is only compared */
    uint8_t differs;      /* that comparison failed, so the next transfer is written */
} transfer;

static uint8_t spare_slot(void)
{
    return table.slot == 0;
}

static uint8_t erase(enum hwb_area area, uint32_t length)
{
    hwb_parts_pause();
    return hwb_port_erase(area, length);
}

/* An EEPROM takes longer over one request's bytes than amplifiers may go unchecked. */
static uint8_t write_in_pieces(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count)
{
#if HWB_KEEPS_CHECKING
    const uint32_t piece = PIECE_BYTES;

    for (; count > piece; count -= (unsigned)piece) {
        hwb_parts_before_delay(piece * HWB_WRITE_US_PER_BYTE);
        if (!hwb_port_write(area, offset, data, (unsigned)piece)) {
            return 0;
        }
        offset += piece;
        data += piece;
    }
    hwb_parts_before_delay((uint32_t)count * HWB_WRITE_US_PER_BYTE);
#endif
    return hwb_port_write(area, offset, data, count);
}

static uint8_t flush(enum hwb_area area)
{
#if HWB_PORT_FLUSHES
    hwb_parts_pause();
    return hwb_port_flush(area);
#else
    (void)area;
    return 1;
#endif
}

/* Rounds up to whole flash words, as far as the slot has them. */
static uint32_t padded(uint32_t length)
{
    length = (length + HWB_WRITE_UNIT - 1) / HWB_WRITE_UNIT * HWB_WRITE_UNIT;
    return HWB_WRITE_UNIT > 1 && length > HWB_SLOT_BYTES ? HWB_SLOT_BYTES : length;
}

/* The host's chunks end anywhere, so the part of a flash word that has arrived waits here for the rest. */
static uint8_t write_spare_slot(uint32_t offset, const uint8_t *data, uint16_t length)
{
    enum hwb_area area = HWB_SLOT_AREA(spare_slot());
#if HWB_WRITE_UNIT > 1
    static uint8_t word[HWB_WRITE_UNIT];
    uint8_t is_written = 1;

    while (is_written && length > 0) {
        unsigned at = (unsigned)(offset % HWB_WRITE_UNIT), count = length - length % (unsigned)HWB_WRITE_UNIT;

        if (at == 0 && count > 0) {
            is_written = write_in_pieces(area, offset, data, count);
        } else {
            uint32_t start = offset - at;

            count = 1;
            word[at++] = *data;
            while (offset + 1 == transfer.length && at < HWB_WRITE_UNIT) {
                word[at++] = 0xFF;
            }
            if (at == HWB_WRITE_UNIT) {
                is_written = write_in_pieces(area, start, word, (unsigned)(padded(offset + 1) - start));
            }
        }
        offset += count;
        data += count;
        length = (uint16_t)(length - count);
    }
    return is_written;
#else
    return write_in_pieces(area, offset, data, length);
#endif
}

static uint8_t read_settings(uint8_t area, uint8_t *record)
{
    hwb_port_read(area ? HWB_SETTINGS_1 : HWB_SETTINGS_0, 0, record, HWB_SETTINGS_BYTES);
    return record[SET_VERSION] >= 1 && record[SET_VERSION] <= SETTINGS_VERSION &&
           hwb_crc(record, SET_CRC) == hwb_get(record + SET_CRC, 4);
}

static uint16_t generation_of(const uint8_t *record)
{
    return (uint16_t)hwb_get(record + SET_GENERATION, 2);
}

/* Storage that has never been written holds all ones or all zeros. */
static uint8_t is_blank(const uint8_t *record)
{
    uint8_t index, differs = record[0] != 0 && record[0] != 0xFF;

    for (index = 1; index < HWB_SETTINGS_BYTES; index++) {
        differs |= record[index] != record[0];
    }
    return !differs;
}

/* `failed_area` is ignored: a port that buffers may read back a record that it could not store. */
static void load_settings(uint8_t failed_area)
{
    uint8_t other[HWB_SETTINGS_BYTES], index;
    uint8_t first_is_valid = read_settings(0, settings) && failed_area != HWB_SETTINGS_0;
    uint8_t second_is_valid = read_settings(1, other) && failed_area != HWB_SETTINGS_1;

    if (HWB_TRANSMITS) { /* firmware from 0.2.0 leaves the second record blank after its first save */
        is_damaged = !first_is_valid ? !is_blank(settings) || !is_blank(other)
                                     : !second_is_valid && (!is_blank(other) || generation_of(settings) != 1);
    }
    /* Generations wrap, and the two are never far apart. */
    settings_area = !first_is_valid ||
                    (second_is_valid && (uint16_t)(generation_of(other) - generation_of(settings)) < 0x8000U);
    for (index = 0; settings_area && index < HWB_SETTINGS_BYTES; index++) {
        settings[index] = second_is_valid ? other[index] : 0;
    }
    if (!first_is_valid && !second_is_valid) {
        settings[SET_SLOT] = HWB_BUILT_IN;
    }
    if (settings[SET_VERSION] < 2) {
        hwb_put(settings + SET_STEPPING, STEPPING_AS_BUILT, 2);
    }
}

/* Writes the changed settings over the older record. That has succeeded only if it also reads back. */
static enum hwb_status save_record(void)
{
    enum hwb_area area = settings_area ? HWB_SETTINGS_0 : HWB_SETTINGS_1;
    uint16_t generation = (uint16_t)(generation_of(settings) + 1);
    uint8_t is_written;

    settings[SET_VERSION] = SETTINGS_VERSION;
    hwb_put(settings + SET_GENERATION, generation, 2);
    hwb_put(settings + SET_CRC, hwb_crc(settings, SET_CRC), 4);
    is_written = erase(area, HWB_SETTINGS_BYTES) && write_in_pieces(area, 0, settings, HWB_SETTINGS_BYTES) && flush(area);
    load_settings(is_written ? NO_AREA : (uint8_t)area);
    return settings[SET_VERSION] != 0 && generation_of(settings) == generation ? HWB_OK : HWB_STORAGE_FAILED;
}

/* Writing over a damaged record must not make the choice in the other one count. */
static enum hwb_status save_settings(void)
{
    enum hwb_status status;

    if (HWB_TRANSMITS && is_doubtful) {
        hwb_put(settings + SET_BOOT_BEAM, DOUBTFUL_BEAM, 2);
    }
    status = save_record();
    if (HWB_TRANSMITS && status == HWB_OK && (is_damaged || generation_of(settings) == 1)) {
        status = save_record(); /* with both records valid, the loss of either shows */
    }
    return status;
}

static uint8_t use_slot(uint8_t slot)
{
    return hwb_image_inspect(slot, hwb_image_length(slot), &table) == HWB_OK;
}

void hwb_store_init(void)
{
    uint8_t slot;

    transfer.open = transfer.differs = 0;
    load_settings(NO_AREA);
    slot = settings[SET_SLOT];
    fell_back = slot <= 1 && !(use_slot(slot) && table.crc == hwb_get(settings + SET_TABLE_CRC, 4));
    if (slot > 1 || (fell_back && !use_slot(!slot))) {
        (void)hwb_image_inspect(HWB_BUILT_IN, HWB_BUILTIN_BYTES, &table);
    }
    if (HWB_TRANSMITS) {
        is_doubtful = is_damaged || hwb_get(settings + SET_BOOT_BEAM, 2) == DOUBTFUL_BEAM;
    }
    /* The lost record may have stopped this timer, which would step the next table into transmit. */
    if (HWB_TRANSMITS && is_damaged && settings[SET_VERSION] != 0 && hwb_store_boot_stepping() != HWB_STEP_ON_TRIGGER) {
        hwb_put(settings + SET_STEPPING, HWB_HOLD, 2);
    }
}

const struct hwb_table *hwb_store_table(void)
{
    return &table;
}

uint8_t hwb_store_fell_back(void)
{
    return fell_back;
}

uint8_t hwb_store_is_doubtful(void)
{
    return HWB_TRANSMITS && (fell_back || is_doubtful);
}

void hwb_store_read(uint32_t offset, uint8_t *data, unsigned count)
{
    hwb_image_read(table.slot, offset, data, count);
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

uint16_t hwb_store_boot_stepping(void)
{
    uint16_t stepping = (uint16_t)hwb_get(settings + SET_STEPPING, 2);

    return stepping == STEPPING_AS_BUILT ? HWB_STEPPING : stepping;
}

enum hwb_status hwb_store_set_boot_stepping(uint16_t stepping)
{
    if (stepping == hwb_store_boot_stepping()) {
        return HWB_OK;
    }
    hwb_put(settings + SET_STEPPING, stepping, 2);
    return save_settings();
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
    enum hwb_status status;
    uint8_t was_doubtful = HWB_TRANSMITS && is_doubtful;

    is_doubtful = 0;
    settings[SET_SLOT] = chosen->slot;
    hwb_put(settings + SET_TABLE_CRC, chosen->crc, 4);
    hwb_put(settings + SET_BOOT_BEAM, beam, 2);
    status = save_settings();
    fell_back = fell_back && status != HWB_OK;
    is_doubtful = was_doubtful && status != HWB_OK;
    return status;
}

enum hwb_status hwb_store_set_boot_beam(uint16_t beam)
{
    return beam == hwb_store_boot_beam() && !hwb_store_is_doubtful() ? HWB_OK : save_choice(&table, beam);
}

enum hwb_status hwb_store_use_built_in(void)
{
    struct hwb_table found;
    enum hwb_status status = hwb_image_inspect(HWB_BUILT_IN, HWB_BUILTIN_BYTES, &found);

    if (status == HWB_OK && (settings[SET_SLOT] != HWB_BUILT_IN || hwb_store_is_doubtful())) {
        status = save_choice(&found, 0);
    }
    if (status == HWB_OK) {
        table = found;
        transfer.open = 0;
    }
    return status;
}

enum hwb_status hwb_store_begin(uint32_t length, uint32_t crc)
{
    uint8_t is_erased = transfer.open && !transfer.is_unchanged && transfer.written == 0 && length <= transfer.length;

    if (length > HWB_SLOT_BYTES) {
        return HWB_TOO_LARGE;
    }
    transfer.length = length;
    transfer.crc = crc;
    transfer.written = 0;
    transfer.is_unchanged = table.slot != HWB_BUILT_IN && table.length == length && table.crc == crc &&
                            !transfer.differs && !fell_back;
    transfer.open = transfer.is_unchanged || is_erased || erase(HWB_SLOT_AREA(spare_slot()), padded(length));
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
    if (!transfer.is_unchanged && !write_spare_slot(offset, data, length)) {
        transfer.open = 0;
        return HWB_STORAGE_FAILED;
    }
    transfer.written += length;
    while (transfer.is_unchanged && length-- > 0) {
        transfer.differs |= hwb_image_byte(table.slot, offset++) != *data++;
    }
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
    if (transfer.is_unchanged) {
        found = table;
        status = transfer.differs ? HWB_BAD_CHECKSUM : hwb_store_set_boot_beam(0);
    } else if (!flush(HWB_SLOT_AREA(spare_slot()))) {
        status = HWB_STORAGE_FAILED;
    } else if ((status = hwb_image_inspect(spare_slot(), transfer.length, &found)) == HWB_OK) {
        status = found.crc == crc ? save_choice(&found, 0) : HWB_BAD_CHECKSUM;
    }
    if (status == HWB_OK) {
        table = found;
        transfer.open = transfer.differs = 0;
        *switched = 1;
    } else if (status == HWB_STORAGE_FAILED) {
        transfer.open = 0; /* a port that buffers may have dropped the image */
    }
    return status;
}

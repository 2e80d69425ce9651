#include "hwb_core.h"

#define CODES_IN_BEAM ((uint32_t)HWB_CORE_ELEMENTS * HWB_CORE_CODES)
#define CODE_BYTES ((HWB_CORE_CODE_BITS + 7U) / 8U)
#define SIGN_BIT ((uint32_t)1 << (HWB_CORE_CODE_BITS - 1U))

/* Where a table image has its facts. All are little-endian. */
enum { AT_VERSION = 4, AT_START = 6, AT_BYTES = 8, AT_FINGERPRINT = 12, AT_ELEMENTS = 16, AT_BEAMS = 18 };
enum { HEADER_BYTES = 36, CRC_BYTES = 4 };
#define IMAGE_MAGIC 0x54425748UL /* "HWBT" */

/* Gives a table's code, sign-extended, by its place in the order beam, element, number. */
typedef uint32_t code_source(const void *table, uint32_t place);

static uint32_t get(const struct hwb_core *core, uint32_t offset)
{
    return core->read(core->context, offset);
}

static void put(const struct hwb_core *core, uint32_t offset, uint32_t value)
{
    core->write(core->context, offset, value);
}

static uint32_t read_mapped(void *base, uint32_t offset)
{
    return ((volatile uint32_t *)base)[offset / 4U];
}

static void write_mapped(void *base, uint32_t offset, uint32_t value)
{
    ((volatile uint32_t *)base)[offset / 4U] = value;
}

static enum hwb_core_result wait_until_idle(const struct hwb_core *core)
{
    uint32_t polls;

    for (polls = 0; polls < HWB_CORE_POLLS; polls++) {
        if (!(get(core, HWB_CORE_STATUS) & HWB_CORE_STATUS_BUSY_MASK)) {
            return HWB_CORE_OK;
        }
    }
    return HWB_CORE_TIMEOUT;
}

enum hwb_core_result hwb_core_open(struct hwb_core *core, void *base)
{
    return hwb_core_open_with(core, read_mapped, write_mapped, base);
}

enum hwb_core_result hwb_core_open_with(struct hwb_core *core, hwb_core_reader *read, hwb_core_writer *write,
                                        void *context)
{
    core->read = read;
    core->write = write;
    core->context = context;
    if (get(core, HWB_CORE_ID) != HWB_CORE_ID_EXPECTED) {
        return HWB_CORE_NOT_FOUND;
    }
    if (get(core, HWB_CORE_VERSION) != HWB_CORE_VERSION_EXPECTED ||
        get(core, HWB_CORE_FINGERPRINT) != HWB_CORE_FINGERPRINT_EXPECTED ||
        get(core, HWB_CORE_SHAPE) != HWB_CORE_SHAPE_EXPECTED || get(core, HWB_CORE_FORMAT) != HWB_CORE_FORMAT_EXPECTED ||
        get(core, HWB_CORE_CAPACITY) != HWB_CORE_CAPACITY_EXPECTED) {
        return HWB_CORE_WRONG_CORE;
    }
    return HWB_CORE_OK;
}

static uint32_t spare_offset(uint32_t place)
{
    return (uint32_t)(HWB_CORE_SPARE_TABLE + HWB_CORE_CODE(place / CODES_IN_BEAM, place % CODES_IN_BEAM / HWB_CORE_CODES,
                                                           place % HWB_CORE_CODES));
}

/* Keeps a code's own bits, and fills the rest of the word with its sign. */
static uint32_t sign_extended(uint32_t code)
{
    return ((code & (SIGN_BIT | (SIGN_BIT - 1U))) ^ SIGN_BIT) - SIGN_BIT;
}

static enum hwb_core_result load(const struct hwb_core *core, code_source *source, const void *table, uint32_t beams,
                                 uint32_t label, enum hwb_core_after_load after)
{
    int keeps = after == HWB_CORE_KEEP_BEAMS;
    uint32_t place;

    if (beams < (keeps ? hwb_core_table_beams(core) : 1U) || beams > HWB_CORE_MAX_BEAMS) {
        return HWB_CORE_OUT_OF_RANGE;
    }
    if (wait_until_idle(core) != HWB_CORE_OK) {
        return HWB_CORE_TIMEOUT;
    }
    for (place = 0; place < beams * CODES_IN_BEAM; place++) {
        uint32_t code = source(table, place);

        if (code != sign_extended(code)) {
            return HWB_CORE_OUT_OF_RANGE;
        }
        put(core, spare_offset(place), code);
    }
    for (place = 0; place < beams * CODES_IN_BEAM; place++) {
        if (get(core, spare_offset(place)) != source(table, place)) {
            return HWB_CORE_READ_BACK;
        }
    }
    put(core, HWB_CORE_TABLE_CRC, label);
    put(core, HWB_CORE_COMMIT, (uint32_t)(beams << HWB_CORE_COMMIT_BEAMS_SHIFT | (keeps ? HWB_CORE_COMMIT_KEEP_MASK : 0U)));
    return wait_until_idle(core);
}

static uint32_t little_endian(const uint8_t *bytes, unsigned count)
{
    uint32_t value = 0;

    while (count > 0) {
        value = value << 8 | bytes[--count];
    }
    return value;
}

static uint32_t crc32_of(const uint8_t *bytes, size_t count)
{
    uint32_t crc = 0xFFFFFFFFUL;
    unsigned bit;

    for (; count > 0; count--) {
        crc ^= *bytes++;
        for (bit = 0; bit < 8; bit++) {
            crc = crc & 1U ? (uint32_t)(crc >> 1 ^ 0xEDB88320UL) : crc >> 1;
        }
    }
    return ~crc;
}

static uint32_t code_of_image(const void *codes, uint32_t place)
{
    return sign_extended(little_endian((const uint8_t *)codes + CODE_BYTES * place, CODE_BYTES));
}

enum hwb_core_result hwb_core_load_image(const struct hwb_core *core, const uint8_t *image, size_t bytes,
                                         enum hwb_core_after_load after)
{
    uint32_t start, beams, crc;

    if (bytes < HEADER_BYTES + CRC_BYTES || little_endian(image, 4) != IMAGE_MAGIC || image[AT_VERSION] != 1 ||
        little_endian(image + AT_BYTES, 4) != bytes) {
        return HWB_CORE_BAD_IMAGE;
    }
    crc = little_endian(image + bytes - CRC_BYTES, CRC_BYTES);
    if (crc != crc32_of(image, bytes - CRC_BYTES)) {
        return HWB_CORE_BAD_IMAGE;
    }
    if (little_endian(image + AT_FINGERPRINT, 4) != HWB_CORE_FINGERPRINT_EXPECTED) {
        return HWB_CORE_WRONG_BOARD;
    }
    start = little_endian(image + AT_START, 2);
    beams = little_endian(image + AT_BEAMS, 2);
    if (beams > HWB_CORE_MAX_BEAMS) {
        return HWB_CORE_OUT_OF_RANGE;
    }
    if (start < HEADER_BYTES || little_endian(image + AT_ELEMENTS, 2) != HWB_CORE_ELEMENTS ||
        start + beams * CODES_IN_BEAM * CODE_BYTES + CRC_BYTES != bytes) {
        return HWB_CORE_BAD_IMAGE;
    }
    return load(core, code_of_image, image + start, beams, crc, after);
}

#if !HWB_CORE_HAS_FILTERS
static uint32_t code_of_array(const void *codes, uint32_t place)
{
    return (uint32_t)((const hwb_core_code *)codes)[place];
}

enum hwb_core_result hwb_core_load(const struct hwb_core *core, const hwb_core_code *codes, unsigned beams,
                                   uint32_t label, enum hwb_core_after_load after)
{
    return load(core, code_of_array, codes, beams, label, after);
}
#endif

enum hwb_core_result hwb_core_select(const struct hwb_core *core, unsigned simultaneous_beam, unsigned beam)
{
    if (simultaneous_beam >= HWB_CORE_SIMULTANEOUS_BEAMS || beam >= hwb_core_table_beams(core)) {
        return HWB_CORE_OUT_OF_RANGE;
    }
    put(core, HWB_CORE_SELECT(simultaneous_beam), beam);
    return wait_until_idle(core);
}

enum hwb_core_result hwb_core_select_all(const struct hwb_core *core, const unsigned beams[HWB_CORE_SIMULTANEOUS_BEAMS])
{
    unsigned each, count = hwb_core_table_beams(core);

    for (each = 0; each < HWB_CORE_SIMULTANEOUS_BEAMS; each++) {
        if (beams[each] >= count) {
            return HWB_CORE_OUT_OF_RANGE;
        }
    }
    for (each = 1; each < HWB_CORE_SIMULTANEOUS_BEAMS; each++) {
        put(core, HWB_CORE_SELECT(each), (uint32_t)(beams[each] | HWB_CORE_SELECT_HOLD_MASK));
    }
    return hwb_core_select(core, 0, beams[0]);
}

enum hwb_core_result hwb_core_allow(const struct hwb_core *core, int trigger, int index)
{
    put(core, HWB_CORE_CONTROL,
        (uint32_t)((trigger ? HWB_CORE_CONTROL_TRIGGER_MASK : 0U) | (index ? HWB_CORE_CONTROL_INDEX_MASK : 0U)));
    return wait_until_idle(core);
}

unsigned hwb_core_current_beam(const struct hwb_core *core, unsigned simultaneous_beam)
{
    if (simultaneous_beam >= HWB_CORE_SIMULTANEOUS_BEAMS) {
        return HWB_CORE_MAX_BEAMS;
    }
    return (unsigned)(get(core, HWB_CORE_CURRENT(simultaneous_beam)) & HWB_CORE_CURRENT_BEAM_MASK);
}

unsigned hwb_core_table_beams(const struct hwb_core *core)
{
    return (unsigned)((get(core, HWB_CORE_STATUS) & HWB_CORE_STATUS_BEAMS_MASK) >> HWB_CORE_STATUS_BEAMS_SHIFT);
}

uint32_t hwb_core_table_crc(const struct hwb_core *core)
{
    return get(core, HWB_CORE_TABLE_CRC);
}

static uint32_t take_flags(const struct hwb_core *core, uint32_t mask)
{
    uint32_t flags = get(core, HWB_CORE_FLAGS) & mask;

    put(core, HWB_CORE_FLAGS, flags);
    return flags;
}

uint32_t hwb_core_take_flags(const struct hwb_core *core)
{
    return take_flags(core, UINT32_MAX);
}

int hwb_core_is_free_running(const struct hwb_core *core)
{
    return (get(core, HWB_CORE_STATUS) & HWB_CORE_STATUS_FREE_RUNNING_MASK) != 0;
}

uint32_t hwb_core_take_lost_beats(const struct hwb_core *core)
{
    return take_flags(core, HWB_CORE_FLAGS_LOST_INPUT_MASK | HWB_CORE_FLAGS_LOST_OUTPUT_MASK);
}

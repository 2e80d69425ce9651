/* A libFuzzer target for the core's frame and table parsers.
 *
 * An input is a run of records: a kind, a length and that many bytes. The target adds right CRCs where a kind
 * asks for them, or the fuzzer would never get past the first check. After every input, the table in use must
 * be whole, and so must the one that comes up after a reset. */
#include <assert.h>
#include <stddef.h>
#include <string.h>

#include "hwb.h"
#include "hwb_internal.h"

enum { RAW_BYTES, FRAME, IMAGE, ROT, RESET, CLOCK, OWN_CODES, OWN_REQUEST, KINDS };

static uint8_t storage[4][HWB_SLOT_BYTES];
static uint8_t has_rotted;

static uint8_t *place(enum hwb_area area, uint32_t offset, uint32_t count)
{
    uint32_t size = area < HWB_SLOT_0 ? HWB_SETTINGS_BYTES : HWB_SLOT_BYTES;

    assert(offset <= size && count <= size - offset);
    return storage[area] + offset;
}

uint8_t hwb_port_erase(enum hwb_area area, uint32_t length)
{
    memset(place(area, 0, length), 0xFF, length);
    return 1;
}

uint8_t hwb_port_write(enum hwb_area area, uint32_t offset, const uint8_t *data, unsigned count)
{
    uint8_t *cell = place(area, offset, count);

    while (count-- > 0) {
        assert(*cell == 0xFF || has_rotted);
        *cell++ &= *data++;
    }
    return 1;
}

void hwb_port_read(enum hwb_area area, uint32_t offset, uint8_t *data, unsigned count)
{
    memcpy(data, place(area, offset, count), count);
}

void hwb_port_send(uint8_t byte)
{
    (void)byte;
}

void hwb_port_bus_write(uint8_t byte)
{
    (void)byte;
}

uint8_t hwb_port_bus_read(void)
{
    return 0xA5;
}

void hwb_port_bus_line(uint8_t line, uint8_t level)
{
    assert(line < HWB_LINES && level <= 1);
}

uint32_t hwb_port_capabilities(void)
{
    return HWB_CAN_DETECT | HWB_CAN_READ_CHIPS;
}

int32_t hwb_port_detect(void)
{
    return -1;
}

static void send_frame(const uint8_t *body, size_t length)
{
    uint8_t sealed[300];
    size_t start = 0, end;

    memcpy(sealed, body, length);
    hwb_put(sealed + length, hwb_crc(sealed, (uint16_t)length), 4);
    length += 4;
    hwb_receive(0);
    while (start <= length) {
        for (end = start; end < length && sealed[end] != 0 && end - start < 254; end++) {
        }
        hwb_receive((uint8_t)(end - start + 1));
        for (; start < end; start++) {
            hwb_receive(sealed[start]);
        }
        start += end == length || sealed[end] == 0;
    }
    hwb_receive(0);
}

/* A whole transfer of the built-in image, overlaid with the record and sealed again. */
static void send_image(const uint8_t *data, size_t length)
{
    uint8_t image[260] = {0}, body[64] = {0x10};
    size_t at;
    uint32_t crc;

    for (at = 0; at < length; at++) {
        image[at] = data[at] ^ (at < HWB_BUILTIN_BYTES ? hwb_builtin[at] : 0);
    }
    crc = hwb_crc(image, (uint16_t)length);
    hwb_put(image + length, crc, 4);
    length += 4;
    hwb_put(hwb_put(hwb_put(body + 3, (uint32_t)length, 4), crc, 4), HWB_FINGERPRINT, 4);
    send_frame(body, 15);
    for (at = 0, body[0] = 0x11; at < length; at += 44) {
        size_t count = length - at < 44 ? length - at : 44;

        memcpy(hwb_put(body + 3, (uint32_t)at, 4), image + at, count);
        send_frame(body, 7 + count);
    }
    body[0] = 0x12;
    hwb_put(body + 3, crc, 4);
    send_frame(body, 7);
}

static void check_table(void)
{
    static uint8_t image[HWB_SLOT_BYTES];
    const struct hwb_table *table = hwb_store_table();
#if HWB_STEERS
    size_t steering_bytes = table->steering_bytes;
#else
    size_t steering_bytes = 0;
#endif

    hwb_store_read(0, image, table->length);
    assert(has_rotted || hwb_crc(image, (uint16_t)(table->length - 4)) == table->crc);
    assert(table->beams > 0 && table->codes_offset + table->beams * HWB_BEAM_BYTES + 4 + steering_bytes == table->length);
}

/* A call gives codes that fit their fields, or leaves them as they were. */
static void call_from_program(uint8_t kind, const uint8_t *record, size_t length)
{
    uint8_t before[HWB_BEAM_BYTES];
    enum hwb_status status = HWB_BAD_LENGTH;
    uint32_t at;

    memcpy(before, hwb_codes, sizeof before);
    if (kind == OWN_CODES && length > HWB_BEAM_BYTES) {
        status = hwb_apply_codes(record + 1, record[0]);
    }
#if HWB_STEERS
    if (kind == OWN_REQUEST && length >= sizeof(struct hwb_steer_request)) {
        struct hwb_steer_request request;

        memcpy(&request, record, sizeof request);
        status = hwb_steer(&request);
    }
#endif
    for (at = 0; at < HWB_BEAM_BYTES; at++) {
        assert(status == HWB_OK ? hwb_code_byte_fits(at, hwb_codes[at]) : hwb_codes[at] == before[at]);
    }
}

static void reset(void)
{
    hwb_receive(0);
    hwb_init();
    has_rotted = 0;
    check_table();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    hwb_receive(0);
    memset(storage, 0xFF, sizeof storage);
    reset();
    while (size >= 2 && size - 2 >= data[1]) {
        const uint8_t kind = data[0] % KINDS, length = data[1], *record = data + 2;
        size_t at;

        for (at = 0; kind == RAW_BYTES && at < length; at++) {
            hwb_receive(record[at]);
        }
        if (kind == FRAME) {
            send_frame(record, length);
        } else if (kind == IMAGE) {
            send_image(record, length);
        } else if (kind == ROT && length >= 3) {
            storage[record[0] % 4][record[1]] ^= record[2];
            has_rotted = 1;
        } else if (kind == RESET) {
            reset();
        } else if (kind == CLOCK && length >= 2) {
            hwb_tick((uint16_t)hwb_get(record, 2));
            hwb_trigger();
        } else {
            call_from_program(kind, record, length);
        }
        data = record + length;
        size -= 2U + length;
    }
    check_table();
    reset();
    return 0;
}

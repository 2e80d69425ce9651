/* Reading steering data: finding its sections, and interpolating between its points.
 *
 * This is part of the steering routine, which includes it once so that the compiler can inline the reads. */
#include <limits.h>

/* A plain array on a 32-bit processor gets a second, faster loop. Behind a read function, small code matters more. */
#if !defined(HWB_STEER_BYTE) && UINT_MAX > 0xFFFF
#define HAS_FAST_LOOP 1
#else
#define HAS_FAST_LOOP 0
#endif
#if HAS_FAST_LOOP && defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define OWN_REGISTERS static __attribute__((noinline))
#else
#define INLINE static
#define OWN_REGISTERS static
#endif
#ifndef HWB_STEER_BYTE
#define HWB_STEER_BYTE(address) (*(address))
#endif

enum { AT_VERSION = 0, AT_AXES = 1, AT_ELEMENTS = 2, AT_PHASE_BITS = 4, AT_ATTEN_BITS = 5, AT_IQ_BITS = 6, AT_MODES = 7,
       AT_FREQUENCIES = 8, AT_TEMPERATURES = 9, AT_FREQUENCY_SHIFT = 10, AT_ANY_TEMPERATURE = 11, AT_LOWEST_THETA = 12,
       AT_HIGHEST_THETA = 16, AT_PATH_SCALE = 20, AT_TIE_BREAK = 24, AT_SHIFTER = 28, AT_ATTENUATOR = 38,
       HEADER_BYTES = 48 };
enum { LAW_SCALE = 0, LAW_LAST_STATE = 4, LAW_LAST_STEP = 6, LAW_COLUMNS = 8, LAW_VARIES = 9 };
enum { VARIES_BY_ELEMENT = 1, VARIES_BY_POINT = 2 };

#define DATA_VERSION 1U
#define CORRECTION_BYTES 6U /* of one element at one point: its offset, then its level */
#define POINT_BYTES ((size_t)HWB_STEER_ELEMENTS * CORRECTION_BYTES)

/* The four stored points around a request. */
struct cell {
    uint32_t weights[4]; /* they add up to 65536 */
    size_t points[4], nearest;
};

/* A phase shifter or an attenuator. Without columns, its states are evenly spaced and have no table. */
struct law {
    hwb_steer_address index;
    hwb_steer_address row; /* of the element in hand, at the first point */
    uint32_t scale;
    size_t column_bytes, element_bytes, point_bytes;
    uint16_t last_state, last_step;
    uint8_t columns;
};

struct layout {
    hwb_steer_address next; /* while the sections are being found */
    hwb_steer_address frequencies;
    hwb_steer_address temperatures;
    hwb_steer_address positions;
    hwb_steer_address corrections;
    size_t bytes_left, points;
    struct law shifter, attenuator;
    uint8_t axes, modes, frequency_count, temperature_count;
};

INLINE uint16_t read16(hwb_steer_address at)
{
    return (uint16_t)(HWB_STEER_BYTE(at) | (unsigned)HWB_STEER_BYTE(at + 1) << 8);
}

INLINE uint32_t read32(hwb_steer_address at)
{
    return read16(at) | (uint32_t)read16(at + 2) << 16;
}

/* Takes `count` items from the data, and returns their size. Data that is too short is left with no modes. */
INLINE size_t take(struct layout *layout, size_t count, size_t item_bytes)
{
    if (count == 0 || item_bytes > layout->bytes_left / count) {
        layout->modes = 0;
        return 0;
    }
    item_bytes *= count;
    layout->next += item_bytes;
    layout->bytes_left -= item_bytes;
    return item_bytes;
}

/* Takes more items like the last one, so that there are `count` in all. Returns the size of them all. */
INLINE size_t repeat(struct layout *layout, size_t count, size_t item_bytes)
{
    layout->next -= item_bytes;
    layout->bytes_left += item_bytes;
    return take(layout, count, item_bytes);
}

INLINE void take_law(struct layout *layout, hwb_steer_address header, struct law *law)
{
    uint8_t varies = HWB_STEER_BYTE(header + LAW_VARIES);
    size_t bytes;

    law->scale = read32(header + LAW_SCALE);
    law->last_state = read16(header + LAW_LAST_STATE);
    law->last_step = read16(header + LAW_LAST_STEP);
    law->columns = HWB_STEER_BYTE(header + LAW_COLUMNS);
    law->index = law->row = layout->next;
    law->column_bytes = law->element_bytes = law->point_bytes = 0;
    if (law->columns == 0) {
        return;
    }
    take(layout, (size_t)law->last_step + 1U, 2);
    law->row = layout->next;
    law->column_bytes = take(layout, (size_t)law->last_state + 1U, 2);
    bytes = repeat(layout, law->columns, law->column_bytes);
    if (varies & VARIES_BY_ELEMENT) {
        law->element_bytes = bytes;
        bytes = repeat(layout, HWB_STEER_ELEMENTS, bytes);
    }
    if (varies & VARIES_BY_POINT) {
        law->point_bytes = bytes;
        repeat(layout, layout->points, bytes);
    }
}

/* Finds the sections, and returns the modes. Every later read lies in a section that was found here. */
static uint8_t find_layout(hwb_steer_address data, size_t length, struct layout *layout)
{
    if (length < HEADER_BYTES || HWB_STEER_BYTE(data + AT_VERSION) != DATA_VERSION ||
        read16(data + AT_ELEMENTS) != HWB_STEER_ELEMENTS ||
        HWB_STEER_BYTE(data + AT_PHASE_BITS) != HWB_STEER_PHASE_BITS ||
        HWB_STEER_BYTE(data + AT_ATTEN_BITS) != HWB_STEER_ATTEN_BITS ||
        HWB_STEER_BYTE(data + AT_IQ_BITS) != HWB_STEER_IQ_BITS) {
        return 0;
    }
    layout->axes = HWB_STEER_BYTE(data + AT_AXES);
    layout->modes = HWB_STEER_BYTE(data + AT_MODES);
    layout->frequency_count = HWB_STEER_BYTE(data + AT_FREQUENCIES);
    layout->temperature_count = HWB_STEER_BYTE(data + AT_TEMPERATURES);
    /* At most 127 of each, so that the number of points fits 16 bits. */
    if (layout->axes == 0 || layout->axes > 3 || layout->modes > 3 ||
        (layout->frequency_count | layout->temperature_count) > 127 || HWB_STEER_BYTE(data + AT_FREQUENCY_SHIFT) > 63) {
        return 0;
    }
    layout->points = (size_t)layout->frequency_count * layout->temperature_count * (layout->modes == 3 ? 2U : 1U);
    layout->bytes_left = length - HEADER_BYTES;
    layout->frequencies = layout->next = data + HEADER_BYTES;
    take(layout, layout->frequency_count, 4);
    layout->temperatures = layout->next;
    take(layout, layout->temperature_count, 4);
    layout->positions = layout->next;
    repeat(layout, layout->axes, take(layout, HWB_STEER_ELEMENTS, 4));
    layout->corrections = layout->next;
    repeat(layout, layout->points, take(layout, HWB_STEER_ELEMENTS, CORRECTION_BYTES));
    if (HWB_STEER_PHASE_BITS) {
        take_law(layout, data + AT_SHIFTER, &layout->shifter);
    }
    if (HWB_STEER_ATTEN_BITS) {
        take_law(layout, data + AT_ATTENUATOR, &layout->attenuator);
    }
    return layout->bytes_left == 0 ? layout->modes : 0;
}

/* Where a value lies among stored ones: at which, and how far toward the next, of 65536. */
struct place {
    uint16_t share;
    uint8_t index;
};

/* 65536 part / whole, for a part that is less. It is found a byte at a time, so that 32 bits are enough. */
static uint16_t share_of(uint32_t part, uint32_t whole)
{
    if (whole >> 24) {
        part >>= 7;
        whole = (whole >> 7) + 1U;
    }
    part <<= 8;
    return (uint16_t)((part / whole << 8) + (part % whole << 8) / whole);
}

/* Returns 0 if the value is outside the stored ones. Its place is then the nearer end. */
static uint8_t find_place(hwb_steer_address stored, uint8_t count, int32_t value, struct place *place)
{
    int32_t low = (int32_t)read32(stored);

    place->share = 0;
    place->index = 0;
    for (; value > low && --count > 0; place->index++) {
        int32_t high;

        stored += 4;
        high = (int32_t)read32(stored);
        if (value < high) {
            place->share = share_of((uint32_t)value - (uint32_t)low, (uint32_t)high - (uint32_t)low);
            return 1;
        }
        low = high;
    }
    return value == low;
}

static void find_cell(size_t first_of_mode, uint8_t frequencies, const struct place *frequency,
                      const struct place *temperature, struct cell *cell)
{
    uint16_t both = (uint16_t)((uint32_t)frequency->share * temperature->share >> 16);
    size_t first = first_of_mode + (size_t)temperature->index * frequencies + frequency->index;

    cell->weights[3] = both;
    cell->weights[2] = (uint16_t)(temperature->share - both);
    cell->weights[1] = (uint16_t)(frequency->share - both);
    cell->weights[0] = 65536UL - frequency->share - cell->weights[2];
    /* At a stored value there may be no next one. */
    cell->points[0] = first;
    cell->points[1] = first + (frequency->share != 0);
    cell->points[2] = cell->points[0] + (temperature->share != 0 ? frequencies : 0U);
    cell->points[3] = cell->points[1] + (temperature->share != 0 ? frequencies : 0U);
    cell->nearest = cell->points[(frequency->share >> 15) + 2 * (temperature->share >> 15)];
}

/* 65536 times a number that is stored for each point, interpolated. It has 4 bytes if `is_long`, or else 2. */
static uint32_t interpolate(const struct cell *cell, hwb_steer_address at, size_t point_bytes, uint8_t is_long)
{
    uint32_t sum = 0;
    uint8_t corner;

    if (point_bytes == 0) {
        return (uint32_t)read16(at) << 16;
    }
    for (corner = 0; corner < 4; corner++) {
        hwb_steer_address stored = at + cell->points[corner] * point_bytes;

        if (cell->weights[corner] != 0) {
            sum += cell->weights[corner] * (is_long ? read32(stored) : read16(stored));
        }
    }
    return sum;
}

/* Steering from stored data, whose layout is in docs/formats.md. hwbeam's Python model gives the same bits.
 *
 *   phase(n) = offset(n; f, T) + f * position(n) . direction        level(n) = level(n; f, T)
 *
 * Offsets and levels are interpolated between the four stored points around the frequency f and the temperature T.
 * A phase is a fraction of a turn in 32 bits, so it wraps by itself. Sums that may overflow are unsigned. */
#include "hwb_steer.h"

#include "hwb_steer_data.h"

#define ELEMENT_BYTES (HWB_STEER_CODE_BYTES / HWB_STEER_ELEMENTS)
#define ALL_COLUMNS 3U      /* of a table of states: borders, codes and side effects */
#define SCALE_BITS 12       /* below the point, in the high word of a setting times its law's scale */
#define ROUNDS 2U           /* of choosing each part's state for what the other one does */
#define SINE_BITS 28
#define SIGN_BIT 0x80000000UL
#define WHOLE_STEPS 0xFFFF0000UL /* of an interpolated level */
#define QUARTER_TURN 0x40000000UL
#define FULL_TURN_MDEG 360000L
#define ROOM_TEMPERATURE_CENTI 2500

/* The phase of an element's path is scale * (position . vector) + tie_break. */
struct wave {
    int32_t vector[3];
    uint32_t scale, tie_break;
};

/* floor(a b / 2^32) */
INLINE int32_t high_product(int32_t a, int32_t b)
{
    return (int32_t)(uint32_t)((uint64_t)((int64_t)a * b) >> 32);
}

/* 2^28 sin(phase), within 2e-8. The polynomial is fitted to sin(pi z / 2) on -1 <= z <= 1. Its coefficients of
 * z, z^3 and so on are scaled by 2^29, 2^31 and so on, since each product with z^2 drops two bits. */
INLINE int32_t sine(uint32_t phase)
{
    uint32_t doubled = phase << 1;
    int32_t z = (int32_t)((phase ^ doubled) & SIGN_BIT ? ~doubled : doubled);
    int32_t square = high_product(z, z);
    int32_t sum = high_product(20728619L, square) - 160536528L;

    sum = high_product(sum, square) + 684518835L;
    sum = high_product(sum, square) - 1387195753L;
    sum = high_product(sum, square) + 843314837L;
    return high_product(sum, z);
}

/* 2^30 sin(angle + lead). A thousandth of a degree is 11930 + 1995919024 / 2^32 of a phase's units. */
static int32_t sine_of_angle(int32_t angle_mdeg, uint32_t lead)
{
    return 4 * sine((uint32_t)angle_mdeg * 11930U + (uint32_t)high_product(angle_mdeg, 1995919024L) + lead);
}

INLINE unsigned step_of(uint32_t setting, uint32_t scale, unsigned last_step)
{
    uint32_t step = (uint32_t)((uint64_t)setting * scale >> 32) >> SCALE_BITS;

    return step < last_step ? (unsigned)step : last_step;
}

/* The state that is nearest to a setting, counted in order of effect. The index gives a state at or before it. */
static unsigned nearest_state(const struct cell *cell, const struct law *law, uint32_t setting)
{
    unsigned state = step_of(setting, law->scale, law->last_step);

    if (law->columns == 0) {
        return state;
    }
    for (state = read16(law->index + 2U * state); state < law->last_state; state++) {
        if (setting < interpolate(cell, law->row + 2U * state, law->point_bytes, 0)) {
            return state;
        }
    }
    return law->last_state;
}

/* What a state adds to the other part's setting. It is stored with its sign bit inverted. */
static uint32_t side_effect(const struct cell *cell, const struct law *law, unsigned state)
{
    if (law->columns != ALL_COLUMNS) {
        return 0;
    }
    return interpolate(cell, law->row + 2U * law->column_bytes + 2U * state, law->point_bytes, 0) ^ SIGN_BIT;
}

/* States may change their order with frequency, so the code is that of the nearest stored point. */
static unsigned code_of(const struct cell *cell, const struct law *law, unsigned state)
{
    if (law->columns != ALL_COLUMNS) {
        return state;
    }
    return read16(law->row + cell->nearest * law->point_bytes + law->column_bytes + 2U * state);
}

/* Whatever the data holds, the code is cut to its field. A field of no bits takes no bytes. */
INLINE uint8_t *put_code(uint8_t *codes, unsigned code, unsigned bits)
{
    code &= (unsigned)((1UL << bits) - 1U);
    if (bits > 0) {
        *codes++ = (uint8_t)code;
    }
    if (bits > 8) {
        *codes++ = (uint8_t)(code >> 8);
    }
    return codes;
}

/* The shifter's loss changes the attenuation that is needed, and the attenuator's phase the phase. */
static uint8_t *put_states(const struct cell *cell, struct layout *layout, uint32_t phase, uint32_t level, uint8_t *codes)
{
    struct law *shifter = &layout->shifter;
    struct law *attenuator = &layout->attenuator;
    unsigned phase_state = nearest_state(cell, shifter, phase), atten_state = 0;
    uint8_t rounds;

    for (rounds = 0; HWB_STEER_ATTEN_BITS && rounds < ROUNDS; rounds++) {
        uint32_t rest = level + side_effect(cell, shifter, phase_state);

        atten_state = nearest_state(cell, attenuator, rest & SIGN_BIT ? 0 : rest & WHOLE_STEPS);
        if (attenuator->columns != ALL_COLUMNS) {
            break;
        }
        phase_state = nearest_state(cell, shifter, phase + side_effect(cell, attenuator, atten_state));
    }
    codes = put_code(codes, code_of(cell, shifter, phase_state), HWB_STEER_PHASE_BITS);
    shifter->row += shifter->element_bytes;
    if (HWB_STEER_ATTEN_BITS) {
        codes = put_code(codes, code_of(cell, attenuator, atten_state), HWB_STEER_ATTEN_BITS);
        attenuator->row += attenuator->element_bytes;
    }
    return codes;
}

/* amplitude * sin(phase), rounded and saturated. It is raised by full scale meanwhile, so that no shift is signed. */
INLINE uint8_t *put_word(uint32_t phase, uint32_t amplitude, uint8_t *codes)
{
    const uint32_t full_scale = (uint32_t)(1UL << HWB_STEER_IQ_BITS >> 1);
    const uint32_t highest = 2U * full_scale - 1U;
    const unsigned dropped = SINE_BITS - HWB_STEER_IQ_BITS;
    uint32_t word = (uint32_t)high_product(sine(phase), (int32_t)(amplitude >> 1));

    word = (uint32_t)(word + (1UL << (SINE_BITS - 1)) + (1UL << (dropped - 1))) >> dropped;
    word = (word < highest ? word : highest) - full_scale;
    *codes++ = (uint8_t)word;
    if (HWB_STEER_IQ_BITS > 8) {
        *codes++ = (uint8_t)(word >> 8);
    }
    if (HWB_STEER_IQ_BITS > 16) {
        *codes++ = (uint8_t)(word >> 16);
    }
    return codes;
}

INLINE uint8_t *put_words(uint32_t phase, uint32_t amplitude, uint8_t *codes)
{
    return put_word(phase, amplitude, put_word(phase + QUARTER_TURN, amplitude, codes));
}

static void put_beam(const struct cell *cell, struct layout *layout, const struct wave *wave, uint8_t *codes)
{
    unsigned element;

    for (element = 0; element < HWB_STEER_ELEMENTS; element++) {
        uint32_t phase = 0, level = interpolate(cell, layout->corrections + 4, POINT_BYTES, 0);
        uint8_t axis;

        for (axis = 0; axis < layout->axes; axis++) {
            phase += (uint32_t)high_product((int32_t)read32(layout->positions), wave->vector[axis]);
            layout->positions += 4;
        }
        phase = phase * wave->scale + wave->tie_break + interpolate(cell, layout->corrections, POINT_BYTES, 1);
        layout->corrections += CORRECTION_BYTES;
        if (HWB_STEER_IQ_BITS) {
            codes = put_words(phase, level, codes);
        } else {
            codes = put_states(cell, layout, phase, level, codes);
        }
    }
}

#if HAS_FAST_LOOP
/* Whether neither part disturbs the other, the phases are even round the circle, and all channels share one law. */
static uint8_t has_plain_laws(const struct layout *layout)
{
    const struct law *shifter = &layout->shifter;
    const struct law *attenuator = &layout->attenuator;

    return HWB_STEER_IQ_BITS ||
           (shifter->columns == 0 && shifter->scale == (uint32_t)1 << (SCALE_BITS + HWB_STEER_PHASE_BITS) &&
            shifter->last_step == (1UL << HWB_STEER_PHASE_BITS) - 1U &&
            (!HWB_STEER_ATTEN_BITS ||
             (attenuator->columns != ALL_COLUMNS && attenuator->element_bytes == 0 && attenuator->point_bytes == 0)));
}

/* The cell in a form that fits a processor's registers: its weights, and how many bytes on its other points are. */
struct corners {
    uint32_t weight0, weight1, weight2, weight3;
    size_t to1, to2, to3;
};

INLINE struct corners corners_of(const struct cell *cell)
{
    struct corners corners;

    corners.weight0 = cell->weights[0];
    corners.weight1 = cell->weights[1];
    corners.weight2 = cell->weights[2];
    corners.weight3 = cell->weights[3];
    corners.to1 = (cell->points[1] - cell->points[0]) * POINT_BYTES;
    corners.to2 = (cell->points[2] - cell->points[0]) * POINT_BYTES;
    corners.to3 = (cell->points[3] - cell->points[0]) * POINT_BYTES;
    return corners;
}

#define BLEND(read, corners, at)                                                                                  \
    ((corners).weight0 * read(at) + (corners).weight1 * read((at) + (corners).to1) +                              \
     (corners).weight2 * read((at) + (corners).to2) + (corners).weight3 * read((at) + (corners).to3))

/* The phase codes, or the I/Q words. It is inlined for each number of axes, so that the loop need not test that. */
INLINE void put_plain_phases(const struct cell *cell, const struct layout *layout, const struct wave *wave,
                             unsigned axes, uint8_t *codes)
{
    const struct corners corners = corners_of(cell);
    const uint8_t *offset = layout->corrections + cell->points[0] * POINT_BYTES;
    const uint8_t *position = layout->positions;
    const uint8_t *end = codes + HWB_STEER_CODE_BYTES;

    do {
        uint32_t phase = (uint32_t)high_product((int32_t)read32(position), wave->vector[0]);

        if (axes > 1) {
            phase += (uint32_t)high_product((int32_t)read32(position + 4), wave->vector[1]);
        }
        if (axes > 2) {
            phase += (uint32_t)high_product((int32_t)read32(position + 8), wave->vector[2]);
        }
        phase = phase * wave->scale + wave->tie_break + BLEND(read32, corners, offset);
        if (HWB_STEER_IQ_BITS) {
            put_words(phase, BLEND(read16, corners, offset + 4), codes);
        } else {
            put_code(codes, phase >> 16 >> (16 - HWB_STEER_PHASE_BITS), HWB_STEER_PHASE_BITS);
        }
        position += 4 * axes;
        offset += CORRECTION_BYTES;
        codes += ELEMENT_BYTES;
    } while (codes != end);
}

/* Each channel's level waits in the first two bytes of its codes. One loop for both steps would lack registers. */
OWN_REGISTERS void put_plain_levels(const struct cell *cell, const struct layout *layout, uint8_t *codes)
{
    const struct corners corners = corners_of(cell);
    const uint8_t *level = layout->corrections + cell->points[0] * POINT_BYTES + 4;
    const uint8_t *end = codes + HWB_STEER_CODE_BYTES;

    do {
        put_code(codes, BLEND(read16, corners, level) >> 16, 16);
        level += CORRECTION_BYTES;
        codes += ELEMENT_BYTES;
    } while (codes != end);
}

INLINE void put_plain_attenuations(const struct law *law, uint8_t has_table, uint8_t *codes)
{
    const uint8_t *end = codes + HWB_STEER_CODE_BYTES;
    const uint8_t *index = law->index;
    const uint8_t *borders = law->row;
    const uint32_t scale = law->scale;
    const unsigned last_step = law->last_step, last_state = law->last_state;

    do {
        uint32_t level = read16(codes);
        unsigned state = step_of(level << 16, scale, last_step);

        if (has_table) {
            state = read16(index + 2U * state);
            while (state < last_state && level >= read16(borders + 2U * state)) {
                state++;
            }
        }
        put_code(codes + (HWB_STEER_PHASE_BITS + 7) / 8, state, HWB_STEER_ATTEN_BITS);
        codes += ELEMENT_BYTES;
    } while (codes != end);
}

/* The same codes as put_beam gives, for plain laws. */
OWN_REGISTERS void put_plain_beam(const struct cell *cell, const struct layout *layout, const struct wave *wave,
                                  uint8_t *codes)
{
    if (HWB_STEER_ATTEN_BITS) {
        put_plain_levels(cell, layout, codes);
        if (layout->attenuator.columns != 0) {
            put_plain_attenuations(&layout->attenuator, 1, codes);
        } else {
            put_plain_attenuations(&layout->attenuator, 0, codes);
        }
    }
    if (layout->axes == 1) {
        put_plain_phases(cell, layout, wave, 1, codes);
    } else if (layout->axes == 2) {
        put_plain_phases(cell, layout, wave, 2, codes);
    } else {
        put_plain_phases(cell, layout, wave, 3, codes);
    }
}
#endif

static uint8_t is_in_range(hwb_steer_address data, uint8_t axes, int32_t theta_mdeg, int32_t phi_mdeg)
{
    if (axes == 1 ? phi_mdeg != 0 : phi_mdeg < -FULL_TURN_MDEG || phi_mdeg > FULL_TURN_MDEG) {
        return 0;
    }
    if (axes != 1 && theta_mdeg < 0) { /* the same as -theta, half a turn further in phi */
        theta_mdeg = (int32_t)(0U - (uint32_t)theta_mdeg);
    }
    return theta_mdeg >= (int32_t)read32(data + AT_LOWEST_THETA) &&
           theta_mdeg <= (int32_t)read32(data + AT_HIGHEST_THETA);
}

uint8_t hwb_steer_check(hwb_steer_address data, size_t length)
{
    struct layout layout;

    return find_layout(data, length, &layout);
}

enum hwb_steer_status hwb_steer_codes(hwb_steer_address data, size_t length, const struct hwb_steer_request *request,
                                      uint8_t *codes)
{
    struct layout layout;
    struct place by_frequency, by_temperature;
    struct cell cell;
    struct wave wave;
    int32_t frequency, radial;
    uint64_t scaled_hz;
    uint8_t shift, is_stated = request->temperature_centi != HWB_STEER_NO_TEMPERATURE;

    if (!find_layout(data, length, &layout)) {
        return HWB_STEER_BAD_DATA;
    }
    if (!is_in_range(data, layout.axes, request->theta_mdeg, request->phi_mdeg)) {
        return HWB_STEER_BAD_DIRECTION;
    }
    shift = HWB_STEER_BYTE(data + AT_FREQUENCY_SHIFT);
    scaled_hz = request->frequency_hz << shift;
    frequency = (int32_t)(uint32_t)(scaled_hz >> 32);
    if (scaled_hz >> shift != request->frequency_hz ||
        !find_place(layout.frequencies, layout.frequency_count, frequency, &by_frequency)) {
        return HWB_STEER_BAD_FREQUENCY;
    }
    if (request->mode > HWB_STEER_TRANSMIT || !(layout.modes >> request->mode & 1)) {
        return HWB_STEER_BAD_MODE;
    }
    if (!find_place(layout.temperatures, layout.temperature_count,
                    is_stated ? request->temperature_centi : ROOM_TEMPERATURE_CENTI, &by_temperature) &&
        is_stated && !HWB_STEER_BYTE(data + AT_ANY_TEMPERATURE)) {
        return HWB_STEER_BAD_TEMPERATURE;
    }
    find_cell(layout.modes == 3 && request->mode ? layout.points / 2 : 0, layout.frequency_count, &by_frequency,
              &by_temperature, &cell);

    /* The wave vector is half the frequency, times the direction's unit vector. */
    radial = high_product(sine_of_angle(request->theta_mdeg, 0), frequency);
    wave.vector[0] = 8 * high_product(sine_of_angle(request->phi_mdeg, QUARTER_TURN), radial);
    wave.vector[1] = 8 * high_product(sine_of_angle(request->phi_mdeg, 0), radial);
    wave.vector[2] = 2 * high_product(sine_of_angle(request->theta_mdeg, QUARTER_TURN), frequency);
    wave.scale = read32(data + AT_PATH_SCALE);
    wave.tie_break = read32(data + AT_TIE_BREAK);
#if HAS_FAST_LOOP
    if (has_plain_laws(&layout)) {
        put_plain_beam(&cell, &layout, &wave, codes);
        return HWB_STEER_OK;
    }
#endif
    put_beam(&cell, &layout, &wave, codes);
    return HWB_STEER_OK;
}

/* A driver for the beamformer core's AXI4-Lite registers. It needs no heap and no operating system.
 * One core's calls must not run at the same time. It checks each request itself, so the bus never sees SLVERR. */
#ifndef HWB_CORE_H
#define HWB_CORE_H

#include <stddef.h>
#include <stdint.h>

#include "hwb_core_registers.h"

#ifdef __cplusplus
extern "C" {
#endif

/* How often a call reads STATUS before it gives up. */
#ifndef HWB_CORE_POLLS
#define HWB_CORE_POLLS 100000UL
#endif

enum hwb_core_result {
    HWB_CORE_OK,
    HWB_CORE_NOT_FOUND,    /* there is no core at this address */
    HWB_CORE_WRONG_CORE,   /* the core was built with other settings than this driver */
    HWB_CORE_WRONG_BOARD,  /* the table is for another board */
    HWB_CORE_BAD_IMAGE,    /* the table image is damaged, or of a newer format */
    HWB_CORE_OUT_OF_RANGE, /* a beam, a code or the number of beams */
    HWB_CORE_READ_BACK,    /* a code did not read back; the old table is still in use */
    HWB_CORE_TIMEOUT       /* the stream clock is not running; a change that was written follows once it runs */
};

typedef uint32_t hwb_core_reader(void *context, uint32_t offset);
typedef void hwb_core_writer(void *context, uint32_t offset, uint32_t value);

struct hwb_core {
    hwb_core_reader *read;
    hwb_core_writer *write;
    void *context;
};

/* For a core that is mapped into memory, uncached, at `base`. Both check the core's identity and change nothing. */
enum hwb_core_result hwb_core_open(struct hwb_core *core, void *base);
/* For a core behind any other bus. */
enum hwb_core_result hwb_core_open_with(struct hwb_core *core, hwb_core_reader *read, hwb_core_writer *write,
                                        void *context);

/* The loads write the spare table, read it back, and swap it in between two samples. Simultaneous beam n then has the
 * table's beam n, or 0 if there is none. With HWB_CORE_KEEP_BEAMS the beam numbers stay, and the table may not shrink. */
enum hwb_core_after_load { HWB_CORE_FIRST_BEAMS, HWB_CORE_KEEP_BEAMS };

/* An image is what `hwbeam generate --format image` writes. Its CRC-32 and its board are checked. */
enum hwb_core_result hwb_core_load_image(const struct hwb_core *core, const uint8_t *image, size_t bytes,
                                         enum hwb_core_after_load after);

#if !HWB_CORE_HAS_FILTERS /* the C tables of filters are in CMSIS-DSP's order, so they would load backwards */
/* `codes` is by beam, element and then I and Q, as from `hwbeam generate --format c`. `label` goes to TABLE_CRC. */
enum hwb_core_result hwb_core_load(const struct hwb_core *core, const hwb_core_code *codes, unsigned beams,
                                   uint32_t label, enum hwb_core_after_load after);
#endif

/* These return once the change has reached the stream: every beat that is accepted afterwards has it. */
enum hwb_core_result hwb_core_select(const struct hwb_core *core, unsigned simultaneous_beam, unsigned beam);
/* All simultaneous beams change between the same two samples. */
enum hwb_core_result hwb_core_select_all(const struct hwb_core *core,
                                         const unsigned beams[HWB_CORE_SIMULTANEOUS_BEAMS]);
/* Whether the trigger, and the beam index in TUSER, may change the beams. */
enum hwb_core_result hwb_core_allow(const struct hwb_core *core, int trigger, int index);

/* The beam in use a few clocks ago, whatever chose it; or HWB_CORE_MAX_BEAMS if there is no such simultaneous beam. */
unsigned hwb_core_current_beam(const struct hwb_core *core, unsigned simultaneous_beam);
unsigned hwb_core_table_beams(const struct hwb_core *core);
uint32_t hwb_core_table_crc(const struct hwb_core *core);
/* Reads FLAGS, and clears the flags that it returns. */
uint32_t hwb_core_take_flags(const struct hwb_core *core);

/* Whether the core was built for streams that cannot stall. No other core flags lost beats. */
int hwb_core_is_free_running(const struct hwb_core *core);
/* HWB_CORE_FLAGS_LOST_INPUT_MASK and HWB_CORE_FLAGS_LOST_OUTPUT_MASK, where set. It clears these, and no other flag. */
uint32_t hwb_core_take_lost_beats(const struct hwb_core *core);

#ifdef __cplusplus
}
#endif

#endif

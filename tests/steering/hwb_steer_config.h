/* For harness.c: the board's codes are variables, so that one program serves every board. */
#include <stdint.h>

extern struct job {
    uint32_t elements, phase_bits, atten_bits, iq_bits, data_bytes, requests;
} job;

#define HWB_STEER_ELEMENTS job.elements
#define HWB_STEER_PHASE_BITS job.phase_bits
#define HWB_STEER_ATTEN_BITS job.atten_bits
#define HWB_STEER_IQ_BITS job.iq_bits

/* Runs hwb_steer.c on this computer, for any board. Each buffer has its exact size, so a sanitizer sees every overrun.
 * Input: jobs, each of six 32-bit numbers (see `job`), the data and the requests.
 * Output: for each job the result of the check, and for each request its status and codes. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hwb_steer.h"

struct job job;

int main(void)
{
    while (fread(&job, sizeof job, 1, stdin) == 1) {
        uint8_t *data = malloc(job.data_bytes);
        uint8_t *codes = malloc(HWB_STEER_CODE_BYTES);
        struct hwb_steer_request request;

        if (fread(data, 1, job.data_bytes, stdin) != job.data_bytes) {
            return 1;
        }
        putchar(hwb_steer_check(data, job.data_bytes));
        while (job.requests-- > 0 && fread(&request, sizeof request, 1, stdin) == 1) {
            memset(codes, 0xA5, HWB_STEER_CODE_BYTES);
            putchar(hwb_steer_codes(data, job.data_bytes, &request, codes));
            fwrite(codes, 1, HWB_STEER_CODE_BYTES, stdout);
        }
        free(data);
        free(codes);
    }
    return 0;
}

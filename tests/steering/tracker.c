/* What the main loop of docs/guides/tracking.md leaves to its user. The end of the track ends the loop. */
#include <setjmp.h>
#include <stdint.h>

int main_loop(void);

static jmp_buf end_of_track;
static const int32_t *next_mdeg;
static int bearings_left, sensor_centi, lost;
static uint16_t now_ms;

int serial_read(void) { return -1; }
uint16_t clock_ms(void) { return ++now_ms; }
int16_t temperature_centi(void) { return (int16_t)sensor_centi; }
void report_lost_target(void) { lost++; }

int next_bearing(int32_t *theta_mdeg)
{
    if (now_ms % 20) {
        return 0;
    }
    if (bearings_left-- == 0) {
        longjmp(end_of_track, 1);
    }
    *theta_mdeg = *next_mdeg++;
    return 1;
}

/* From a reset. Returns how often the target was lost. */
int follow(const int32_t *track_mdeg, int count, int temperature)
{
    next_mdeg = track_mdeg;
    bearings_left = count;
    sensor_centi = temperature;
    lost = 0;
    if (!setjmp(end_of_track)) {
        main_loop();
    }
    return lost;
}

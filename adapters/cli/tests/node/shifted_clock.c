/* Preloaded into a node: its date is off by the number of seconds in SHIFT_SECONDS. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    int failed = syscall(SYS_clock_gettime, clock, time);
    if (!failed && clock == CLOCK_REALTIME) {
        time->tv_sec += atol(getenv("SHIFT_SECONDS"));
    }
    return failed;
}

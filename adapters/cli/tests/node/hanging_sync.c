/* Preloaded into a node: fdatasync hangs while the file that HANG_WHILE names exists. */
#include <stdlib.h>
#include <unistd.h>

int fdatasync(int file) {
    while (access(getenv("HANG_WHILE"), F_OK) == 0) {
        usleep(10000);
    }
    return fsync(file);
}

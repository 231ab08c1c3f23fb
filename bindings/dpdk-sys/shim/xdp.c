/* Keeping af_xdp from waiting for its interface.
 *
 * After each burst the driver has the kernel work off the socket's TX ring, by an empty send(), which it
 * repeats for as long as the answer is "busy". So the program defines send() too, which the dynamic
 * linker prefers, and gives up after a burst's worth. What is left stays in the ring. */
#include <errno.h>
#include <sys/socket.h>

#include "shim.h"

/* The kernel says EAGAIN after each 32 frames, and EBUSY after each frame that it drops. */
enum { FRAMES_A_CALL = 32, BURST_AND_MORE = 96, TX_RING = 2048 };

static ssize_t kick(int socket, int frames) {
    while (frames > 0) {
        ssize_t status = sendto(socket, NULL, 0, MSG_DONTWAIT, NULL, 0);
        if (status >= 0 || (errno != EAGAIN && errno != EBUSY))
            return status;
        frames -= errno == EAGAIN ? FRAMES_A_CALL : 1;
    }
    errno = ENOBUFS;
    return -1;
}

ssize_t send(int socket, const void *bytes, size_t len, int flags) {
    if (bytes == NULL && len == 0 && flags == MSG_DONTWAIT)
        return kick(socket, BURST_AND_MORE);
    return sendto(socket, bytes, len, flags, NULL, 0);
}

void shim_xdp_flush(int socket) {
    kick(socket, TX_RING);
}

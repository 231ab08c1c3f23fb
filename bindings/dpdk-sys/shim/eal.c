/* Starting the EAL, and passing its log on. */
#include <errno.h>
#include <stdio.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_version.h>

#include "shim.h"

static shim_log_sink log_sink;

static ssize_t write_log(void *cookie, const char *text, size_t len) {
    (void)cookie;
    log_sink(rte_log_cur_msg_loglevel(), text, len);
    return (ssize_t)len;
}

int shim_eal_init(int argc, char **argv, shim_log_sink sink) {
    log_sink = sink;
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});
    if (stream == NULL)
        return -errno;
    rte_openlog_stream(stream);
    if (rte_eal_init(argc, argv) >= 0)
        return 0;
    return rte_errno ? -rte_errno : -EINVAL;
}

int shim_thread_register(void) {
    return rte_thread_register() == 0 ? 0 : -rte_errno;
}

const char *shim_version(void) {
    return rte_version();
}

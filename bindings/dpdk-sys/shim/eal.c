/* Starting the EAL, its log, and its threads. */
#include <errno.h>
#include <stdio.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_timer.h>
#include <rte_version.h>

#include "shim.h"

static shim_log_sink log_sink;

static ssize_t write_log(void *cookie, const char *text, size_t len) {
    (void)cookie;
    log_sink(rte_log_cur_msg_loglevel(), text, len);
    return (ssize_t)len;
}

int shim_eal_init(int argc, char **argv, shim_log_sink sink, shim_hangup_hook hook) {
    log_sink = sink;
    shim_memif_on_hangup(hook);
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

bool shim_thread_is_registered(void) {
    return rte_lcore_id() != LCORE_ID_ANY;
}

static void flush_cache(struct rte_mempool *pool, void *unused) {
    (void)unused;
    rte_mempool_cache_flush(NULL, pool);
}

void shim_thread_unregister(void) {
    rte_mempool_walk(flush_cache, NULL);
    rte_thread_unregister();
}

/* It does nothing until a driver has started the timers' library. */
void shim_timers_run(void) {
    if (shim_thread_is_registered())
        rte_timer_manage();
}

const char *shim_driver_folder(void) {
    return RTE_EAL_PMD_PATH;
}

const char *shim_version(void) {
    return rte_version();
}

/* The calls of memif clients to their servers.
 *
 * The driver runs a call on the EAL's interrupt thread, says nothing of its course, and shares no lock
 * with the thread that stops the port. But it begins and ends each call through two functions of the
 * EAL. So the program defines those too, and the dynamic linker prefers them. */
#include <dlfcn.h>
#include <errno.h>
#include <semaphore.h>
#include <stdatomic.h>

#include <rte_alarm.h>
#include <rte_interrupts.h>

#include "shim.h"

struct call {
    /* The driver's state for it, from the dialling until the driver has cleaned up. */
    void *_Atomic channel;
    rte_intr_unregister_callback_fn clean_up;
};

static struct call calls[RTE_MAX_ETHPORTS];
static _Thread_local struct call *dialling;
static shim_hangup_hook hangup_hook;

void shim_memif_on_hangup(shim_hangup_hook hook) {
    hangup_hook = hook;
}

static struct call *call_on(const void *channel) {
    for (struct call *call = calls; channel != NULL && call < calls + RTE_MAX_ETHPORTS; call++)
        if (call->channel == channel)
            return call;
    return NULL;
}

int rte_intr_callback_register(const struct rte_intr_handle *handle, rte_intr_callback_fn callback, void *argument) {
    __typeof__(rte_intr_callback_register) *in_eal = dlsym(RTLD_NEXT, __func__);
    if (dialling != NULL)
        dialling->channel = argument;
    return in_eal ? in_eal(handle, callback, argument) : -ENOSYS;
}

/* The EAL runs this once the driver's handler has returned. */
static void end_call(struct rte_intr_handle *handle, void *channel) {
    struct call *call = call_on(channel);
    if (call->clean_up != NULL)
        call->clean_up(handle, channel);
    call->channel = NULL;
}

/* When its peer goes, the driver marks the port as down, calls this, and at once unmaps the rings,
 * under any burst that has begun. */
int rte_intr_callback_unregister_pending(const struct rte_intr_handle *handle, rte_intr_callback_fn callback,
                                         void *argument, rte_intr_unregister_callback_fn done) {
    __typeof__(rte_intr_callback_unregister_pending) *in_eal = dlsym(RTLD_NEXT, __func__);
    struct call *call = call_on(argument);
    if (call != NULL) {
        call->clean_up = done;
        done = end_call;
    }
    hangup_hook();
    return in_eal ? in_eal(handle, callback, argument, done) : -ENOSYS;
}

bool shim_memif_is_calling(uint16_t port) {
    return calls[port].channel != NULL;
}

struct errand {
    uint16_t port;
    int status;
    sem_t done;
};

static void stop_port(void *argument) {
    struct errand *errand = argument;
    errand->status = rte_eth_dev_stop(errand->port);
    if (errand->status == 0)
        calls[errand->port].channel = NULL;
    sem_post(&errand->done);
}

/* An alarm runs on the interrupt thread, and so never beside the driver's handler. */
int shim_memif_hang_up(uint16_t port) {
    if (!shim_memif_is_calling(port))
        return 0;
    struct errand errand = {.port = port};
    sem_init(&errand.done, 0, 0);
    int status = rte_eal_alarm_set(1, stop_port, &errand);
    while (status == 0 && sem_wait(&errand.done) != 0) {
        /* A signal has cut the wait short. */
    }
    sem_destroy(&errand.done);
    return status != 0 ? status : errand.status;
}

int shim_memif_dial(uint16_t port) {
    int status = shim_memif_hang_up(port);
    if (status != 0)
        return status;
    dialling = &calls[port];
    status = shim_port_start(port);
    dialling = NULL;
    if (status != 0)
        calls[port].channel = NULL;
    return status;
}

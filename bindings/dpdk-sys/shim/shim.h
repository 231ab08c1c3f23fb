/* All that Rust sees of DPDK. DPDK's own structs change between releases, so they stay opaque.
 * A function that returns int gives 0, or a negative errno. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_ethdev.h>
#include <rte_mbuf.h>

/* The mbuf fields that Rust reaches inline. */
static const size_t SHIM_MBUF_BUF_ADDR = offsetof(struct rte_mbuf, buf_addr);
static const size_t SHIM_MBUF_BUF_LEN = offsetof(struct rte_mbuf, buf_len);
static const size_t SHIM_MBUF_DATA_OFF = offsetof(struct rte_mbuf, data_off);
static const size_t SHIM_MBUF_DATA_LEN = offsetof(struct rte_mbuf, data_len);
static const size_t SHIM_MBUF_PKT_LEN = offsetof(struct rte_mbuf, pkt_len);
static const size_t SHIM_MBUF_REFCNT = offsetof(struct rte_mbuf, refcnt);
static const size_t SHIM_MBUF_NB_SEGS = offsetof(struct rte_mbuf, nb_segs);
static const size_t SHIM_MBUF_PORT = offsetof(struct rte_mbuf, port);
static const size_t SHIM_MBUF_OL_FLAGS = offsetof(struct rte_mbuf, ol_flags);
static const size_t SHIM_MBUF_NEXT = offsetof(struct rte_mbuf, next);

static const size_t SHIM_MBUF_SIZE = sizeof(struct rte_mbuf);
static const size_t SHIM_HEADROOM = RTE_PKTMBUF_HEADROOM;
static const size_t SHIM_MAX_PORTS = RTE_MAX_ETHPORTS;
static const uint64_t SHIM_MBUF_INDIRECT = RTE_MBUF_F_INDIRECT;
static const uint64_t SHIM_TX_MULTI_SEGS = RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
static const uint64_t SHIM_TX_FAST_FREE = RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
static const uint64_t SHIM_RSS_IP = RTE_ETH_RSS_IP;
static const uint64_t SHIM_RSS_UDP = RTE_ETH_RSS_UDP;

/* eal.c */

/* Levels are syslog's plus one: 4 is an error, 8 is debug. */
typedef void (*shim_log_sink)(int level, const char *text, size_t len);

/* Called on DPDK's interrupt thread once a driver has lost its peer, and before it frees their rings. */
typedef void (*shim_hangup_hook)(void);

int shim_eal_init(int argc, char **argv, shim_log_sink sink, shim_hangup_hook hook);
int shim_thread_register(void);
/* Whether the calling thread has an lcore, and so caches. */
bool shim_thread_is_registered(void);
/* Empties a registered thread's caches into their pools, and frees its lcore. */
void shim_thread_unregister(void);
/* Runs the timers that drivers set on this thread. */
void shim_timers_run(void);
/* Where the EAL loads drivers from. */
const char *shim_driver_folder(void);
const char *shim_version(void);

/* memory.c */

int shim_pool_create(const char *name, unsigned count, unsigned cache, uint16_t room, int node,
                     struct rte_mempool **pool);
/* A pool in one piece of memory and without caches, for a driver that hands it to the kernel. */
int shim_pool_create_dense(const char *name, unsigned count, uint16_t room, struct rte_mempool **pool);
void shim_pool_free(struct rte_mempool *pool);
/* All or none. The mbufs are not reset. */
int shim_pool_get(struct rte_mempool *pool, struct rte_mbuf **mbufs, unsigned count);
unsigned shim_pool_available(const struct rte_mempool *pool);

void shim_mbuf_free_bulk(struct rte_mbuf **mbufs, unsigned count);
/* Gives up this many references, at least one, to a packet. */
void shim_mbuf_release(struct rte_mbuf *mbuf, uint16_t references);
/* Copies the first len bytes of a chain, which holds at least as many. */
void shim_mbuf_gather(const struct rte_mbuf *mbuf, uint8_t *to, uint32_t len);

int shim_ring_create(unsigned capacity, struct rte_ring **ring);
void shim_ring_free(struct rte_ring *ring);
unsigned shim_ring_push(struct rte_ring *ring, struct rte_mbuf **mbufs, unsigned count);
unsigned shim_ring_pop(struct rte_ring *ring, struct rte_mbuf **mbufs, unsigned count);

/* port.c */

struct shim_port_info {
    const char *driver;
    uint64_t tx_offloads;
    uint64_t rss_types;
    uint32_t max_frame;
    /* The kernel's interface under the port, or 0. */
    unsigned if_index;
    int node;
    uint16_t max_rx_queues;
    uint16_t max_tx_queues;
    uint8_t mac[6];
};

struct shim_port_setup {
    struct rte_mempool *pool;
    uint64_t tx_offloads;
    uint64_t rss_types;
    uint16_t mtu;
    uint16_t rx_queues;
    uint16_t tx_queues;
    uint16_t rx_ring;
    uint16_t tx_ring;
};

struct shim_port_stats {
    uint64_t rx_missed;
    uint64_t rx_errors;
    uint64_t rx_no_buffer;
    uint64_t tx_errors;
};

struct shim_link {
    uint32_t mbps;
    bool up;
};

int shim_device_probe(const char *devargs);
/* Forgets a device whose port was closed, so that it can be probed again. */
int shim_device_remove(const char *name, bool is_pci);
int shim_port_find(const char *name, uint16_t *port);
int shim_port_info(uint16_t port, struct shim_port_info *info);
/* Changes the ring sizes to ones that the driver takes. */
int shim_port_fit_rings(uint16_t port, uint16_t *rx_ring, uint16_t *tx_ring);
int shim_port_configure(uint16_t port, const struct shim_port_setup *setup);
/* Stops the port first if it is running. */
int shim_port_start(uint16_t port);
int shim_port_set_mtu(uint16_t port, uint16_t mtu);
int shim_port_set_mac(uint16_t port, const uint8_t mac[6]);
int shim_port_add_mac(uint16_t port, const uint8_t mac[6]);
int shim_port_remove_mac(uint16_t port, const uint8_t mac[6]);
/* Whether the device has asked for a reset, or was removed, since the port was configured. */
bool shim_port_is_lost(uint16_t port);
int shim_port_promiscuous(uint16_t port);
int shim_port_all_multicast(uint16_t port);
int shim_port_stats(uint16_t port, struct shim_port_stats *stats);
int shim_port_link(uint16_t port, struct shim_link *link);
int shim_port_close(uint16_t port);
uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);

int shim_interface_running(unsigned if_index, bool *running);
int shim_interface_mtu(unsigned if_index, int *mtu);
int shim_interface_set_mtu(unsigned if_index, int mtu);

/* memif.c */

void shim_memif_on_hangup(shim_hangup_hook hook);
/* Starts a client's port, which calls its server. Any earlier call is ended first. */
int shim_memif_dial(uint16_t port);
/* Whether that call waits for an answer, is in its handshake, or is connected. */
bool shim_memif_is_calling(uint16_t port);
/* Stops a port that is calling. It waits for the interrupt thread. */
int shim_memif_hang_up(uint16_t port);

/* xdp.c */

/* Has the kernel send what waits in an AF_XDP socket's TX ring, as far as it can. */
void shim_xdp_flush(int socket);

/* flow.c */

struct shim_steering {
    uint32_t priority;
    uint16_t queue;
    uint16_t ethertype;
    uint8_t destination[6];
    bool is_tagged;
};

/* Has UDP and fragments hashed by their IP destination alone. */
int shim_port_hash_destination(uint16_t port);
int shim_port_steer(uint16_t port, const struct shim_steering *steering, void **rule);
int shim_port_unsteer(uint16_t port, void *rule);

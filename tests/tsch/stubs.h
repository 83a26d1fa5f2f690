/* The few declarations of Contiki-NG that an exported schedule uses, written for these tests. */
#ifndef STUBS_H
#define STUBS_H
#include <stdint.h>
#include <stdio.h>

#ifdef WHOLE_NODE
#include "project-conf.h"
#define TSCH_DEFAULT_HOPPING_SEQUENCE TSCH_CONF_DEFAULT_HOPPING_SEQUENCE
#endif
#define LINKADDR_SIZE 8

typedef union { unsigned char u8[8]; uint16_t u16[4]; } linkaddr_t;
extern linkaddr_t linkaddr_node_addr;
extern const linkaddr_t tsch_broadcast_address;

/* Time. */
typedef uint32_t clock_time_t;
#define CLOCK_SECOND 1000
unsigned long clock_seconds(void);
unsigned short random_rand(void);
struct ctimer { int unused; };
struct etimer { int unused; };
void ctimer_set(struct ctimer *, clock_time_t, void (*)(void *), void *);
void etimer_set(struct etimer *, clock_time_t);
void etimer_reset(struct etimer *);

/* A process is a plain function here, and waiting is a call that returns once the event has come. */
enum { PROCESS_EVENT_TIMER };
void wait_for_timer(void);
#define PROCESS(name, title) void name(int, void *)
#define AUTOSTART_PROCESSES(process) void (*autostart)(int, void *) = process
#define PROCESS_THREAD(name, event, data) void name(int event, void *data)
#define PROCESS_BEGIN()
#define PROCESS_END()
#define PROCESS_EXIT() return
#define PROCESS_WAIT_EVENT_UNTIL(condition) if(condition) wait_for_timer()

/* TSCH. */
enum { LINK_OPTION_TX = 1, LINK_OPTION_RX = 2, LINK_OPTION_SHARED = 4, LINK_OPTION_TIME_KEEPING = 8 };
enum link_type { LINK_TYPE_NORMAL, LINK_TYPE_ADVERTISING, LINK_TYPE_ADVERTISING_ONLY };
struct tsch_slotframe { int unused; };
struct tsch_link { int unused; };
struct tsch_neighbor { linkaddr_t address; };
enum { tsch_ts_timeslot_length };
extern const uint16_t tsch_timeslot_timing_us_10000[], tsch_timeslot_timing_us_15000[], another_timing[];
#ifndef TSCH_DEFAULT_TIMESLOT_TIMING
#define TSCH_DEFAULT_TIMESLOT_TIMING tsch_timeslot_timing_us_10000
#endif
extern int tsch_is_associated;
int tsch_schedule_remove_all_slotframes(void);
struct tsch_slotframe *tsch_schedule_add_slotframe(uint16_t, uint16_t);
struct tsch_slotframe *tsch_schedule_get_slotframe_by_handle(uint16_t);
struct tsch_link *tsch_schedule_add_link(struct tsch_slotframe *, uint8_t, enum link_type, const linkaddr_t *,
                                         uint16_t, uint16_t, uint8_t);
int tsch_schedule_remove_link_by_offsets(struct tsch_slotframe *, uint16_t, uint16_t);
int tsch_queue_update_time_source(const linkaddr_t *);
struct tsch_neighbor *tsch_queue_get_nbr(const linkaddr_t *);
struct tsch_neighbor *tsch_queue_get_time_source(void);
void tsch_set_join_priority(uint8_t);
void tsch_set_coordinator(int);
void tsch_disassociate(void);

/* The rest of the stack. */
typedef enum { RADIO_RESULT_OK, RADIO_RESULT_NOT_SUPPORTED, RADIO_RESULT_INVALID_VALUE } radio_result_t;
enum { RADIO_PARAM_TXPOWER = 7 };
extern const struct radio_driver { radio_result_t (*set_value)(unsigned, int); } NETSTACK_RADIO;
extern const struct mac_driver { int (*on)(void); } NETSTACK_MAC;
extern const struct network_driver { int (*output)(const linkaddr_t *); } NETSTACK_NETWORK;
extern uint8_t *nullnet_buf;
extern uint16_t nullnet_len;
typedef void (*input_callback)(const void *, uint16_t, const linkaddr_t *, const linkaddr_t *);
void nullnet_set_input_callback(input_callback);

void print_bytes(const void *, size_t);
#define LOG_INFO printf
#define LOG_INFO_ printf
#define LOG_WARN printf
#define LOG_ERR printf
#define LOG_INFO_BYTES print_bytes
#define LOG_INFO_LLADDR(address) print_bytes(address, LINKADDR_SIZE)
#endif

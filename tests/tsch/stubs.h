/* The few declarations of Contiki-NG that an exported schedule uses, written for these tests. */
#ifndef STUBS_H
#define STUBS_H
#include <stdint.h>

typedef union { unsigned char u8[8]; uint16_t u16[4]; } linkaddr_t;
extern linkaddr_t linkaddr_node_addr;
extern const linkaddr_t tsch_broadcast_address;

enum { LINK_OPTION_TX = 1, LINK_OPTION_RX = 2, LINK_OPTION_SHARED = 4, LINK_OPTION_TIME_KEEPING = 8 };
enum link_type { LINK_TYPE_NORMAL, LINK_TYPE_ADVERTISING };
struct tsch_slotframe { int unused; };
struct tsch_link { int unused; };
int tsch_schedule_remove_all_slotframes(void);
struct tsch_slotframe *tsch_schedule_add_slotframe(uint16_t, uint16_t);
struct tsch_link *tsch_schedule_add_link(struct tsch_slotframe *, uint8_t, enum link_type, const linkaddr_t *,
                                         uint16_t, uint16_t, uint8_t);
int tsch_queue_update_time_source(const linkaddr_t *);

enum { RADIO_RESULT_OK, RADIO_PARAM_TXPOWER = 7 };
extern const struct radio_driver { int (*set_value)(unsigned, int); } NETSTACK_RADIO;
#endif

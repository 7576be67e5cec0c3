/** The config of a core that runs many exits. Each has a numbered seat: two listeners, and an outbound for each hop. */
import { getOrInsert } from '../../lib/maps.ts';
import type { Endpoint, SocketAddress } from '../../lib/net/endpoint.ts';
import type { Json } from '../protocols/outbounds/server.ts';
import type { CoreBuild } from './core.ts';
import { exitPolicy, NOWHERE, SING_BOX_LOG, V2RAY_LOG, type ExitOptions, type ExitSpec } from './exit-config.ts';
import { API_TAG, apiInbound, fixedInbound, vlessInbound } from './inbounds.ts';
import { singBoxOutbounds, v2rayOutbounds } from './outbounds.ts';

export interface Handlers {
  inbounds: Json[];
  outbounds: Json[];
}

/** All of the config that stays as it is while exits come and go. */
export interface Frame extends Pick<ExitOptions, 'idleSeconds' | 'halfClosedSeconds'> {
  seats: number;
  /** The only address that check ports serve, if any is. */
  checker?: string;
  /** Without it, the core is never changed. It has no login, so on TCP it serves `client` only. */
  api?: { listen: SocketAddress; client: string };
  /** In place of the API: a listener that hangs up, which shows that the core is not frozen. */
  door: Endpoint;
}

const DOOR_TAG = 'door';

export const seatTag = (seat: number): string => `seat-${seat}`;
export const checkTag = (seat: number): string => `${seatTag(seat)}-check`;

export function seatOfTag(tag: unknown): number | undefined {
  return Number(/^seat-(\d+)/.exec(String(tag))?.[1]) || undefined;
}

/** It throws if the core cannot run that upstream. */
export function seatHandlers(core: CoreBuild, seat: number, { upstream, mux, inbound, id, check }: ExitSpec): Handlers {
  const tag = seatTag(seat);
  return {
    inbounds: [
      { ...vlessInbound(core, inbound, [{ id }]), tag },
      fixedInbound(core, checkTag(seat), check.listen, check.target),
    ],
    outbounds:
      core.name === 'sing-box'
        ? (singBoxOutbounds(core, [{ tag, upstream }]).outbounds as Json[])
        : v2rayOutbounds(core, { tag, upstream, mux }),
  };
}

export function sharedConfig(core: CoreBuild, frame: Frame, seated: ReadonlyMap<number, Handlers>): object {
  const { api, checker } = frame;
  const inbounds = [...seated.values()].flatMap((each) => each.inbounds);
  const outbounds = [...seated.values()].flatMap((each) => each.outbounds);
  const door = fixedInbound(core, DOOR_TAG, frame.door, frame.door);
  if (core.name === 'sing-box') {
    const rules = [...seated.keys()].flatMap((seat) => [
      { inbound: seatTag(seat), outbound: seatTag(seat) },
      { inbound: checkTag(seat), source_ip_cidr: checker, outbound: seatTag(seat) },
    ]);
    const route = { rules: [...rules, { action: 'reject' }] };
    return { log: SING_BOX_LOG, inbounds: [door, ...inbounds], outbounds, route };
  }
  // v2ray takes no rule while it runs, so each seat has its rules from the start.
  const seats = Array.from({ length: frame.seats }, (_, index) => index + 1);
  const rules = [
    ...seats.map((seat) => ({ inboundTag: [seatTag(seat)], outboundTag: seatTag(seat) })),
    ...seats.map((seat) => ({
      inboundTag: [checkTag(seat)],
      source: checker && [checker],
      outboundTag: seatTag(seat),
    })),
    api
      ? { inboundTag: [API_TAG], source: 'path' in api.listen ? undefined : [api.client], outboundTag: API_TAG }
      : { inboundTag: [DOOR_TAG], outboundTag: NOWHERE.tag },
  ];
  return {
    log: V2RAY_LOG,
    api: api && { tag: API_TAG, services: ['HandlerService'] },
    policy: exitPolicy(frame),
    inbounds: [api ? apiInbound(api.listen) : door, ...inbounds],
    // The first gets what no rule matches, and what is sent to a tag that is not there.
    outbounds: [NOWHERE, ...outbounds],
    routing: { rules: rules.map((rule) => ({ type: 'field', ...rule })) },
  };
}

/** The seats of a config that `sharedConfig` made. Text that is no such config has none. */
export function seatsIn(configJson: string): Map<number, Handlers> {
  const seated = new Map<number, Handlers>();
  try {
    const config = JSON.parse(configJson) as Handlers;
    for (const list of ['inbounds', 'outbounds'] as const)
      for (const handler of config[list]) {
        const seat = seatOfTag(handler.tag);
        if (seat) getOrInsert(seated, seat, () => ({ inbounds: [], outbounds: [] }))[list].push(handler);
      }
  } catch {
    seated.clear();
  }
  return seated;
}

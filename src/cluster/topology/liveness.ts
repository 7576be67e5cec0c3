/** How each process that carries traffic shows that it still serves. No probe reaches an upstream or a site. */
import type { Plan } from '../../config/gateway-plan.ts';
import { sha256 } from '../../lib/hash.ts';
import type { Endpoint, SocketAddress } from '../../lib/net/endpoint.ts';
import { changesExitsLive } from '../../upstreams/cores/command.ts';
import { ownPortOf } from '../../users/links.ts';
import { isLive } from './intent.ts';
import { slotAt } from './seating.ts';
import type { Topology } from './topology.ts';

/** It is answered when the server closes the connection. With no request, we close our half at once. */
export interface LivenessProbe {
  address: SocketAddress;
  request?: string;
}

export interface LivenessCheck {
  process: string;
  probe: LivenessProbe;
  /** Answered even while clients queue. Without one, a full process cannot be told from a blocked or spinning one. */
  control?: LivenessProbe;
  /** At its limit it leaves new connections waiting, where the gateway closes them. */
  queuesWhenFull?: boolean;
  /** HAProxy's master, without which traffic goes on. */
  isMaster?: boolean;
}

const GET = 'GET / HTTP/1.0\r\n\r\n';

export function livenessChecksOf(topology: Topology): LivenessCheck[] {
  const { config, layout, slots, cores } = topology;
  const { listen, users } = config;
  const { worker, master, responder } = layout.haproxy;
  // SOCKS4a, to port 80: it takes one write, and has no login before the destination.
  const request = `\x04\x01\x00\x50\x00\x00\x00\x01\x00${livenessPlanOf(topology).host}\x00${GET}`;
  const forwarded = layout.forwarders ? users.flatMap((user) => ownPortOf(user) ?? []) : [];
  return [
    {
      process: 'gateway',
      probe: { address: layout.reach('gateway', listen.socks), request },
      control: { address: layout.gateway.control },
    },
    {
      process: 'haproxy',
      probe: { address: responder, request: GET },
      // Over TCP, its socket counts against the limit like any other port.
      control: 'path' in worker ? { address: worker, request: 'quit\n' } : undefined,
      queuesWhenFull: true,
    },
    { process: 'haproxy', probe: { address: master, request: 'quit\n' }, isMaster: true },
    ...(listen.share ? [{ process: 'share', probe: { address: layout.reach('share', listen.share) } }] : []),
    // sing-box logs each probe as an error, so it gets them only once its exit is out of service.
    ...slots
      .filter(({ exit, core }) => exit && !core && !(exit.core.name === 'sing-box' && isLive(exit)))
      .map(({ name, inbound }) => ({ process: name, probe: { address: inbound } })),
    ...cores.map(({ name, number, binary }) => ({
      process: name,
      probe: { address: changesExitsLive(binary) ? layout.coreApi(number) : layout.slot(slotAt(number, 0)).inbound },
    })),
    // The engine picks a forwarder's address, and resolves its name.
    ...forwarded.map((published) => {
      const name = forwarderName(published);
      return { process: name, probe: { address: { host: name, port: published.port }, request } };
    }),
  ];
}

/** The gateway asks for no login on the way to this name, so clients must not be able to guess it. */
export function livenessPlanOf({ secrets, layout }: Topology): Plan['liveness'] {
  const label = sha256(`liveness ${secrets.tunnelId.reveal()}`).slice(0, 32);
  return { host: `${label}.exitpool.internal`, responder: layout.haproxy.responder };
}

export function forwarderName({ port }: Endpoint): string {
  return `port-${port}`;
}

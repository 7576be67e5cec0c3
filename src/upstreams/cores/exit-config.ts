import { LINK_LOCAL, THIS_MACHINE, type Endpoint } from '../../lib/net/endpoint.ts';
import type { Secret } from '../../lib/secret.ts';
import type { Upstream } from '../upstream.ts';
import type { CoreBuild } from './core.ts';
import { fixedInbound, vlessInbound } from './inbounds.ts';
import { singBoxOutbounds, v2rayOutbound } from './outbounds.ts';

export interface ExitSpec {
  upstream: Upstream;
  mux: number;
  inbound: Endpoint;
  id: Secret;
  /** With `allowFrom`, the check port serves those IP addresses only. */
  check: { listen: Endpoint; target: Endpoint; allowFrom?: string[] };
  idleSeconds: number;
  /** How long a reply may take after the client has closed its side. */
  halfClosedSeconds?: number;
  /** A port of this machine that clients must not reach, for an exit that dials their targets itself. */
  adminPort?: number;
  /** Such an exit then keeps clients off every port of this machine. */
  remoteClients?: boolean;
}

const UPSTREAM = 'upstream';
const CHECK = 'check';
const NOWHERE = { tag: 'nowhere', protocol: 'blackhole' };
const V2RAY_LOG = { loglevel: 'warning', access: 'none' };
const SING_BOX_LOG = { level: 'warn' };

/** A config that sends everything to one upstream. It throws if the core cannot run that upstream. */
export function exitConfig(core: CoreBuild, spec: ExitSpec): object {
  const { upstream, mux, check } = spec;
  const inbounds = [
    vlessInbound(core, spec.inbound, [{ id: spec.id }]),
    fixedInbound(core, CHECK, check.listen, check.target),
  ];
  if (core.name === 'sing-box') {
    const rules = guardCheck(
      check.allowFrom,
      (sources) => ({ inbound: CHECK, source_ip_cidr: sources, outbound: UPSTREAM }),
      { inbound: CHECK, action: 'reject' },
    );
    const outbounds = singBoxOutbounds(core, [{ tag: UPSTREAM, upstream }]);
    return { log: SING_BOX_LOG, inbounds, ...outbounds, route: { rules, final: UPSTREAM } };
  }
  const fromCheck = { type: 'field', inboundTag: [CHECK] };
  const rules = guardCheck(check.allowFrom, (source) => ({ ...fromCheck, source, outboundTag: UPSTREAM }), {
    ...fromCheck,
    outboundTag: NOWHERE.tag,
  });
  return {
    log: V2RAY_LOG,
    // The core tells the client that the server has closed only when `uplinkOnly` is over.
    policy: { levels: { 0: { connIdle: spec.idleSeconds, uplinkOnly: 1, downlinkOnly: spec.halfClosedSeconds ?? 2 } } },
    inbounds,
    outbounds: [v2rayOutbound(core, { tag: UPSTREAM, upstream, mux }), NOWHERE],
    routing: {
      domainStrategy: spec.adminPort ? 'IPOnDemand' : 'AsIs',
      rules: [
        ...rules,
        ...(spec.adminPort
          ? [{ type: 'field', port: spec.adminPort, ip: THIS_MACHINE, outboundTag: NOWHERE.tag }]
          : []),
        ...(spec.remoteClients
          ? [{ type: 'field', ip: [...THIS_MACHINE, ...LINK_LOCAL], outboundTag: NOWHERE.tag }]
          : []),
        // v2ray 5 logs a warning, with the destination, for each connection that no rule matches.
        { type: 'field', network: 'tcp,udp', outboundTag: UPSTREAM },
      ],
    },
  };
}

function guardCheck(allowFrom: string[] | undefined, allow: (sources: string[]) => object, refuse: object): object[] {
  if (!allowFrom) return [];
  // A rule with no sources would match everyone.
  return allowFrom.length > 0 ? [allow(allowFrom), refuse] : [refuse];
}
